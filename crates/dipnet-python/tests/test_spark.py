"""`dipnet.spark` on real Spark, against one process."""

import datetime as dt
import math

import pytest
from pyspark import TaskContext
from pyspark.sql import functions

import dipnet
from dipnet.spark import summarise

ROWS = 20_000
USERS = [None if n % 13 == 0 else f"user{n * n % 4999}" for n in range(ROWS)]


@pytest.fixture(scope="module")
def events(spark):
    user = "CASE WHEN id % 13 > 0 THEN concat('user', id * id % 4999) END AS user"
    return spark.range(ROWS, numPartitions=4).selectExpr("id", user, "nullif(id % 3, 0) AS day")


def alone(empty, items, **weights):
    summary = empty.fresh(0)
    summary.update_batch(items, **weights)
    return summary


@pytest.mark.parametrize(
    "empty",
    [dipnet.HyperLogLog.with_error(0.02), dipnet.CountMin.with_error(0.01, 0.01)],
    ids=lambda it: type(it).__name__,
)
def test_spark_gives_the_bytes_of_one_process_also_when_a_task_fails(events, empty, tmp_path):
    expected = alone(empty, USERS).to_bytes()
    assert summarise(events, "user", empty).to_bytes() == expected

    def fail_once_after_all_rows(batches):
        yield from batches
        task = TaskContext.get()
        if task.partitionId() == 1:
            (tmp_path / f"attempt {task.attemptNumber()}").touch()
            if task.attemptNumber() == 0:
                raise OSError("this task is made to fail")

    failing = events.mapInArrow(fail_once_after_all_rows, events.schema)
    assert summarise(failing, "user", empty).to_bytes() == expected
    assert sorted(path.name for path in tmp_path.iterdir()) == ["attempt 0", "attempt 1"]


def test_each_group_has_its_summary_with_weights(events):
    empty = dipnet.CountMin.with_shape(64, 3)
    expected = {
        day or None: alone(empty, USERS[day::3], weights=range(day, ROWS, 3)) for day in range(3)
    }
    assert summarise(events, "user", empty, by="day", weight="id") == expected


def test_groups_of_any_type_stay_apart(spark):
    """The two hours are those that read alike when Berlin's summer time ends."""
    hours = [dt.datetime(2025, 10, 26, hour, tzinfo=dt.UTC) for hour in (0, 1)]
    hour = functions.timestamp_seconds(functions.col("id") % 2 * 3600 + hours[0].timestamp())
    nan = functions.expr("struct(CASE WHEN id < 60 THEN double('NaN') ELSE 1.5 END AS x)")
    numbers = spark.range(100, numPartitions=2)
    found = summarise(numbers, "id", dipnet.DdSketch.with_error(0.1), by=[hour, nan], depth=1)
    expected = {(hour, (x,)): n for hour in hours for x, n in [(math.nan, 30), (1.5, 20)]}
    assert {key: summary.total() for key, summary in found.items()} == expected


def test_parts_that_draw_coins_have_seeds_of_their_own(spark, monkeypatch):
    monkeypatch.setattr(dipnet.spark, "_FAN_IN", 2)
    numbers = spark.range(ROWS, numPartitions=5)
    sample = summarise(numbers, "id", dipnet.Reservoir(200), depth=3)
    assert (sample.total(), {n * 5 // ROWS for n in sample.sample()}) == (ROWS, set(range(5)))
    assert len({n % (ROWS // 5) for n in sample.sample()}) > 180
    halves = summarise(numbers, "id", dipnet.Kll.with_capacity(200), by=numbers.id % 2)
    halves[0].merge(halves[1])
    assert halves[0].total() == ROWS
    assert ROWS // 2 - 1 in halves[0].quantile(0.5)


def test_no_rows(events):
    empty, nothing = dipnet.MisraGries.with_capacity(5), events.where("id < 0")
    assert summarise(nothing, "user", empty) == empty
    assert summarise(nothing, "user", empty, by="day") == {}


def test_mistakes_are_refused_before_a_task_runs(events):
    empty = dipnet.HyperLogLog.with_error(0.1)
    with pytest.raises(TypeError, match="does not merge"):
        summarise(events, "id", dipnet.Cuckoo.with_rate(9, 0.1))
    with pytest.raises(TypeError, match="Date32"):
        summarise(events, functions.current_date(), empty)
    with pytest.raises(TypeError, match="weights"):
        summarise(events, "user", empty, weight="id")
    with pytest.raises(TypeError, match="a group"):
        summarise(events, "user", empty, by=functions.array("id"))
