"""`query` and `describe`, against the command and exact answers, on each kind of source."""

import datetime as dt
import decimal
import gzip
import json
import os
import pickle
import signal
import subprocess
import threading
import uuid
import warnings
from collections import Counter

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import dipnet

START = dt.datetime(2025, 1, 29, tzinfo=dt.UTC)
ROWS = range(40_000)
EVENTS = pa.table(
    {
        "at": [START + dt.timedelta(seconds=n) for n in ROWS],
        "svc": [["api", "web", 'a, "b"', "größe"][n * n % 7 % 4] for n in ROWS],
        "status": [None if n % 11 == 0 else [200, 404, 500][n % 3] for n in ROWS],
        "ms": [n * 37 % 1009 / 8 for n in ROWS],
        "user": [f"user{n * n % 9973}" for n in ROWS],
    }
)
BY_SERVICE = """SELECT svc, Count(*) AS n, Count(DISTINCT user) AS users, Sum(status) AS total,
    Percentile(ms, 90) AS p90 FROM s WHERE ms > 1 GROUP BY svc ORDER BY svc"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    pyarrow.csv.write_csv(EVENTS, folder / "events.csv")
    pq.write_table(EVENTS, folder / "events.parquet")
    (folder / "events.csv.gz").write_bytes(gzip.compress((folder / "events.csv").read_bytes()))
    return folder


@pytest.fixture
def command():
    if "DIPNET_BINARY" not in os.environ:
        pytest.skip("DIPNET_BINARY does not name the command")

    def run(*arguments):
        line = [os.environ["DIPNET_BINARY"], *arguments, "--json"]
        output = subprocess.run(line, check=True, capture_output=True).stdout
        return [json.loads(row) for row in output.splitlines()]

    return run


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=dipnet.Notice):
        return function(*arguments, **options)


@pytest.mark.parametrize("memory", ["64M", "64K"])
def test_a_query_gives_the_answer_of_the_command(folder, command, memory):
    path = folder / "events.csv"
    expected = command("query", BY_SERVICE, path, "--memory", memory, "--bounds")
    assert any(row["users_low"] < row["users_high"] for row in expected) == (memory == "64K")
    for source in path, EVENTS:
        rows = quietly(dipnet.query, BY_SERVICE, source, memory=memory, bounds=True)
        assert rows.to_pylist() == expected


def test_a_description_is_that_of_the_command(folder, command):
    path = folder / "events.parquet"
    expected = command("describe", path, "-f", "svc,3,ms")
    for source in path, EVENTS:
        rows = dipnet.describe(source, fields=["svc", 3, "ms"])
        for ours, theirs in zip(rows, expected, strict=True):
            for name in "field", "type", "count", "missing", "min", "max":
                assert ours[name] == theirs[name]
            for name in "distinct", "mean", "median":
                assert ours[name] == (theirs[name] and theirs[name]["value"])
            assert [{**entry, "exact": True} for entry in ours["commonest"]] == theirs["commonest"]


def test_every_source_gives_the_exact_answer(folder):
    sql = "SELECT svc, Count(*) AS n, Max(ms) AS worst FROM s WHERE status = 404 GROUP BY svc"
    exact = duckdb.connect().from_arrow(EVENTS).query("s", sql).fetchall()
    for source in [
        str(folder / "events.csv"),
        folder / "events.csv.gz",
        folder.glob("*.parquet"),
        EVENTS,
        EVENTS.to_reader(777),
        EVENTS.combine_chunks().to_batches()[0],
        EVENTS.to_pandas().astype({"svc": "category"}),
        pl.from_arrow(EVENTS),
        duckdb.connect().from_arrow(EVENTS),
    ]:
        rows = quietly(dipnet.query, sql, source)
        assert sorted(tuple(row.values()) for row in rows) == sorted(exact)
    twice = [folder / "events.csv", folder / "events.parquet"]
    assert dipnet.query("SELECT Count(*) AS n FROM s", twice)[0] == {"n": 2 * len(ROWS)}


TYPES = {
    "i8": pa.array([-5, None, 7], pa.int8()),
    "i32": pa.array([-(2**31), None, 7], pa.int32()),
    "u32": pa.array([2**32 - 1, None, 7], pa.uint32()),
    "u64": pa.array([2**64 - 1, None, 7], pa.uint64()),
    "f16": pa.array([0.5, None, 2], pa.float16()),
    "f32": pa.array([0.25, None, -7], pa.float32()),
    "f64": pa.array([0.1, None, 1e300]),
    "bool": pa.array([True, None, False]),
    "view": pa.array(["a text that is not inline", None, "日本"], pa.string_view()),
    "bytes": pa.array([b"\xff", None, b"\xfe"]),
    "dict": pa.array(["x", None, "x"]).dictionary_encode(),
    "none": pa.nulls(3),
    "date": pa.array([dt.date(1969, 12, 31), None, dt.date(9999, 12, 31)]),
    "date64": pa.array([dt.date(1969, 12, 31), None, dt.date(2025, 1, 2)], pa.date64()),
    "local": pa.array([dt.datetime(2025, 1, 2, 3, 4, 5, 6), None, dt.datetime(1, 1, 1)]),
    "zoned": pa.array([START, None, START], pa.timestamp("s", "Europe/Berlin")),
}
# Each of these comes back in another type.
CONVERTED = {
    "price": (pa.array([decimal.Decimal("-1.50"), None, 2]), [-1.5, None, 2.0]),
    "small": (pa.array([decimal.Decimal("1.5"), None, 2], pa.decimal32(5, 1)), [1.5, None, 2.0]),
    "time": (
        pa.array([dt.time(1), None, dt.time(2)], pa.time32("s")),
        ["01:00:00", None, "02:00:00"],
    ),
    "span": (pa.array([5, None, 6], pa.duration("ms")), [5, None, 6]),
    "uuid": (pa.array([bytes(16), None, None], pa.uuid()), [str(uuid.UUID(int=0)), None, None]),
}


def test_fields_keep_their_types_as_they_do_in_parquet(tmp_path):
    columns = TYPES | {name: column for name, (column, _) in CONVERTED.items()}
    table = pa.concat_tables([pa.table(columns)] * 2).combine_chunks().slice(3)
    expected = {name: column.to_pylist() for name, column in TYPES.items()}
    expected |= {name: values for name, (_, values) in CONVERTED.items()}
    pq.write_table(table, tmp_path / "types.parquet")
    for source in table, tmp_path / "types.parquet":
        for items in "*", ", ".join(f'"{name}"' for name in columns):
            rows = dipnet.query(f"SELECT {items} FROM s", source)
            assert rows.to_pydict() == expected == pa.table(rows).to_pydict()
    grouped = dipnet.query("SELECT status AS code FROM s GROUP BY status ORDER BY 1", EVENTS)
    assert set(grouped.to_pydict()["code"]) == {None, 200, 404, 500}


def test_structs_are_paths_and_lists_are_left_out():
    table = pa.table({"a": [{"b": {"c": 1}}, None, {"b": {"c": 2}}], "tags": [[1], [], None]})
    assert dipnet.query("SELECT a.b.c AS c FROM s", table).to_pydict() == {"c": [1, None, 2]}
    with pytest.warns(dipnet.Notice, match="'tags' is left out"):
        assert dipnet.describe(table).to_pydict()["field"] == ["a.b.c"]
    with pytest.raises(dipnet.Error, match="'tags' is a list"):
        dipnet.query("SELECT tags FROM s", table)


def test_odd_tables():
    assert dipnet.query("SELECT Count(*) AS n FROM s", EVENTS.slice(0, 0))[0] == {"n": 0}
    assert dipnet.query("SELECT * FROM s", EVENTS.slice(0, 0)).columns == EVENTS.column_names
    assert dipnet.query("SELECT Sum(value) AS n FROM s", pl.Series([1, 2]))[0] == {"n": 3}
    nulls = pl.DataFrame({"a": [None, None], "b": [1, 2]})
    assert dipnet.query("SELECT * FROM s", nulls).to_pylist() == nulls.to_dicts()
    long = pa.table({"n": range(50), "text": [str(n) * 90_000 for n in range(50)]})
    assert dipnet.query("SELECT n, text FROM s", long).to_pylist() == long.to_pylist()


def test_a_column_that_arrow_cannot_hold_is_read_as_text():
    mixed, wide = ["a", 1, None], [2**100, 1, None]
    frame = pd.DataFrame({"mixed": mixed, "wide": pd.Series(wide, dtype=object)})
    for source in [
        frame,
        pl.DataFrame([pl.Series("mixed", mixed, pl.Object), pl.Series("wide", wide, pl.Int128)]),
    ]:
        rows = dipnet.query("SELECT mixed, wide FROM s", source).to_pydict()
        assert rows == {"mixed": ["a", "1", None], "wide": [str(2**100), "1", None]}
    assert frame["mixed"].tolist() == mixed


def test_windows_and_rankings():
    sql = """SELECT System.Timestamp AS until, TopK(svc, 1) AS top FROM s TIMESTAMP BY at
        GROUP BY TumblingWindow(hour, 1)"""
    rows = dipnet.query(sql, EVENTS, lateness=dt.timedelta(minutes=1))
    [(key, count)] = Counter(EVENTS["svc"][1:3601].to_pylist()).most_common(1)
    top = [{"key": key, "value": count, "low": count, "high": count}]
    assert rows[1] == {"until": START + dt.timedelta(hours=1), "top": top}
    assert pa.table(rows).to_pylist() == rows.to_pylist()
    assert dipnet.query("SELECT Count(*) AS n FROM s", EVENTS, last=10)[-1] == {"n": 10}


def test_every_library_reads_the_rows():
    for rows in [
        dipnet.query("SELECT svc, Count(*) AS n, Avg(ms) AS ms FROM s GROUP BY svc", EVENTS),
        dipnet.query("SELECT svc, ms FROM s WHERE ms < 0", EVENTS),
        dipnet.describe(EVENTS),
    ]:
        shape = (len(rows), len(rows.columns))
        assert pl.DataFrame(rows).shape == pd.DataFrame.from_arrow(rows).shape == shape
        assert duckdb.sql("SELECT * FROM rows").shape == pa.table(rows).shape == shape
        assert repr(rows).split()[: shape[1]] == rows.columns
        again = pickle.loads(pickle.dumps(rows.to_pylist()))
        assert again == list(rows)


def test_text_is_read_by_the_keywords(tmp_path):
    path = tmp_path / "export.txt"
    path.write_text('title\nname;price\n#x\n"a;b";1,5\nc;NA\n')
    options = {"format": "csv", "skip_lines": 1, "comment": "#", "null": "NA"}
    with pytest.warns(dipnet.Notice, match='no value in field "price"'):
        rows = dipnet.query("SELECT name, twice FROM s", path, let={"twice": "price*2"}, **options)
    assert rows.to_pylist() == [{"name": "a;b", "twice": 3}, {"name": "c", "twice": None}]
    assert dipnet.query("SELECT * FROM s LIMIT 1", path, **options)[0] == {
        "name": "a;b",
        "price": "1,5",
    }
    assert dipnet.query("SELECT * FROM s LIMIT 1", path).to_pylist() == [{"record": "title"}]
    rows = dipnet.query("SELECT word FROM s LIMIT 2", path, regex="(?<word>[a-z]+)")
    assert rows.to_pydict() == {"word": ["title", "name"]}


def test_describe_detects_the_format_and_says_so_without_a_warning(tmp_path):
    path = tmp_path / "export.txt"
    path.write_text("a,b\n1,x\n2,y\n3,y\n")
    rows = dipnet.describe(path, where="a > 1")
    assert [(row["field"], row["max"], row["count"]) for row in rows] == [
        ("a", 3, 2),
        ("b", "y", 2),
    ]
    assert rows.notices == [f"{path}: read with format='csv'"]


def test_a_notice_is_a_warning_at_the_callers_line():
    with pytest.warns(dipnet.Notice, match="approximate") as caught:
        rows = dipnet.query("SELECT Count(DISTINCT user) FROM s", EVENTS, memory=16_384)
    assert [str(it.message) for it in caught] == rows.notices
    assert caught[0].filename == __file__
    assert not any("--" in notice or "Options::" in notice for notice in rows.notices)


@pytest.mark.parametrize(
    ("sql", "source", "options", "error", "why"),
    [
        ("SELEC 1", EVENTS, {}, dipnet.Error, "line 1, column 1"),
        ("SELECT nope FROM s", EVENTS, {}, dipnet.Error, "the fields are at, svc"),
        ("SELECT ms FROM s; SELECT at FROM s", EVENTS, {}, dipnet.Error, "one statement"),
        ("SELECT ms, ms FROM s", EVENTS, {}, dipnet.Error, "two columns"),
        ("SELECT " + "(" * 100_000, EVENTS, {}, dipnet.Error, "line 1"),
        (
            "SELECT Count(*) FROM s GROUP BY TumblingWindow(hour, 1)",
            EVENTS,
            {},
            dipnet.Error,
            "TIMESTAMP BY",
        ),
        ("SELECT user FROM s GROUP BY user", EVENTS, {"memory": "16K"}, dipnet.Error, "`memory`"),
        ("SELECT Sum(svc) FROM s", EVENTS, {"strict": True}, dipnet.Error, "number"),
        ("SELECT ms FROM s", EVENTS, {"memory": "lots"}, dipnet.Error, "memory='lots'"),
        ("SELECT ms FROM s", EVENTS, {"threads": 0}, dipnet.Error, "threads=0"),
        ("SELECT ms FROM s", EVENTS, {"format": "csv"}, dipnet.Error, "no format"),
        ("SELECT ms FROM s", EVENTS, {"strict": "yes"}, TypeError, "strict='yes'"),
        ("SELECT ms FROM s", EVENTS, {"where": "1"}, TypeError, "'where'"),
        ("SELECT ms FROM s", "absent.csv", {}, FileNotFoundError, "absent.csv"),
        ("SELECT ms FROM s", [], {}, dipnet.Error, "empty"),
        ("SELECT ms FROM s", {"ms": [1]}, {}, TypeError, "dict"),
    ],
    ids=range(16),
)
def test_a_mistake_is_an_exception_that_names_it(sql, source, options, error, why):
    with pytest.raises(error, match=why):
        dipnet.query(sql, source, **options)


def test_a_damaged_file_is_an_error(folder, tmp_path):
    for name in "events.parquet", "events.csv.gz":
        (tmp_path / name).write_bytes((folder / name).read_bytes()[:-100])
        with pytest.raises((dipnet.Error, OSError), match=name):
            dipnet.query("SELECT Sum(ms) FROM s", tmp_path / name)


def test_ctrl_c_interrupts_a_wait_for_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        dipnet.query("SELECT Count(*) FROM s", tmp_path / "pipe")
    timer.join()
