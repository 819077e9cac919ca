"""Every container gives the same items, and what is refused changes nothing."""

import array
import copy
import ctypes
import datetime as dt
import decimal
import itertools
import math
import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dipnet

INTS = [n * n % 101 for n in range(3000)]
SIGNED = [n - 50 for n in INTS]
FLOATS = [n / 4 for n in SIGNED] + [-0.0, math.inf]
TEXTS = [f"größe {n} {'x' * (n % 20)}"[: n % 40] for n in INTS]
BYTES = [text.encode() + b"\xff" for text in TEXTS]
BOOLS = [n % 3 == 0 for n in INTS]


def with_nulls(items):
    return [None if row % 7 in (0, 1) else item for row, item in enumerate(items)]


def assert_reads_as(make, items):
    """One summary keeps the items' hashes and the other their order."""
    for empty in dipnet.CountMin.with_shape(64, 2), dipnet.Reservoir(10_000):
        batched, looped = copy.copy(empty), copy.copy(empty)
        assert batched.update_batch(make()) == items.count(None)
        for item in items:
            looped.update(item)
        if isinstance(empty, dipnet.Reservoir):
            assert repr(batched.sample()) == repr(looped.sample())
        else:
            assert batched == looped
    bloom = dipnet.Bloom.with_rate(100, 1e-6)
    bloom.update_batch(items[2:20])
    assert bloom.contains_batch(make()) == [item in bloom for item in items]


def chunked(items):
    whole = pa.array(items)
    return pa.chunked_array([whole[:5], whole[5:5], whole[5:1500], whole[1500:]])


CONTAINERS = {
    "tuple": tuple,
    "generator": lambda items: (item for item in items),
    "numpy objects": lambda items: np.array(items, dtype=object),
    "arrow": pa.array,
    "arrow sliced": lambda items: pa.array(items[:3] + items + items[:3])[3 : 3 + len(items)],
    "arrow chunked": chunked,
    "arrow dictionary": lambda items: pa.array(items[:3] + items).dictionary_encode()[3:],
    "arrow dictionary of nulls": lambda items: pa.array(items).dictionary_encode("encode"),
    "arrow table": lambda items: pa.table({"x": chunked(items)}),
    "arrow batch": lambda items: pa.record_batch({"x": items[:3] + items}).slice(3),
    "polars": pl.Series,
    "polars sliced": lambda items: pl.Series(items[:3] + items)[3:],
    "polars chunked": lambda items: pl.from_arrow(chunked(items), rechunk=False),
    "polars frame": lambda items: pl.DataFrame({"x": items}),
    "pandas objects": lambda items: pd.Series(items, dtype=object),
    "pandas nullable": lambda items: pd.Series(pd.array(items)),
    "pandas array": pd.array,
    "pandas frame": lambda items: pd.DataFrame({"x": pd.array(items)}).rename(index=str),
    "duckdb": lambda items: duckdb.connect().from_arrow(pa.table({"x": items})),
}
COLUMNS = {"ints": SIGNED, "floats": FLOATS, "texts": TEXTS, "bytes": BYTES, "bools": BOOLS}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("column", COLUMNS)
def test_containers(container, column):
    make = CONTAINERS[container]
    for items in COLUMNS[column], with_nulls(COLUMNS[column]), [None] * 4, []:
        if container == "duckdb" and not any(items):
            continue
        assert_reads_as(lambda items=items: make(items), items)


@pytest.mark.parametrize("code", ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"])
def test_every_number_type_in_any_layout(code):
    items = {"i": SIGNED, "u": INTS, "f": FLOATS}[code[0]]
    native = np.array(items, dtype=code)
    packed = np.zeros(len(items), dtype=[("pad", "u1"), ("x", code)])
    packed["x"] = native
    for layout in [
        native,
        native.astype(f">{code}"),
        native[::-1].copy()[::-1],
        np.column_stack([native, native])[:, 1],
        packed["x"],
        np.frombuffer(b"\0" + native.tobytes(), dtype=code, offset=1),
        pa.array(native),
        pd.Series(native),
        pd.Index(native) if code != "f2" else native,
        list(native),
    ]:
        assert_reads_as(lambda layout=layout: layout, items)


@pytest.mark.parametrize(
    ("batch", "items"),
    [
        (np.array(BOOLS)[::2], BOOLS[::2]),
        (list(np.array(BOOLS)), BOOLS),
        (np.array(TEXTS), TEXTS),
        (np.array(TEXTS, dtype=np.dtypes.StringDType()), TEXTS),
        (np.array(BYTES), BYTES),
        (np.array([0.5, 2], dtype=np.longdouble), [0.5, 2.0]),
        (np.broadcast_to(7, 5), [7] * 5),
        (np.array([2**64 - 1, 1], dtype="u8"), [2**64 - 1, 1]),
        (np.array([math.nan, 1.0]), [math.nan, 1.0]),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), [1, None, 3]),
        (pd.Series([1.0, math.nan]), [1.0, None]),
        (pd.Series(["a", math.nan, pd.NA, pd.NaT], dtype=object), ["a", None, None, None]),
        (pd.Series(with_nulls(TEXTS)), with_nulls(TEXTS)),
        (pd.Series(with_nulls(TEXTS), dtype="category"), with_nulls(TEXTS)),
        (pd.Series(pd.arrays.SparseArray([1, 0, 2])), [1, 0, 2]),
        (["a", pd.NA], ["a", None]),
        (pl.Series(with_nulls(TEXTS), dtype=pl.Categorical), with_nulls(TEXTS)),
        (pl.Series(["b", None], dtype=pl.Enum(["a", "b"])), ["b", None]),
        (pl.Series(["a", None], dtype=pl.Object), ["a", None]),
        (pl.DataFrame({"x": [1, None]}, {"x": pl.Int128}), [1, None]),
        (pa.array([b"ab", None], pa.binary(2)), [b"ab", None]),
        (pa.array([{"x": 1}, None, {"x": None}, {"x": 2}]), [1, None, None, 2]),
        (array.array("h", SIGNED), SIGNED),
        ((ctypes.c_long * 2)(1, 2), [1, 2]),
        (range(200_000, 0, -1001), list(range(200_000, 0, -1001))),
        ([bytearray(b"a")], [b"a"]),
        ({"a"}, ["a"]),
    ],
    ids=itertools.count(),
)
def test_odd_containers(batch, items):
    assert_reads_as(lambda: batch, items)


def test_batches_longer_than_a_chunk():
    numbers = np.arange(2_200_000)
    whole, strided, lazy = (dipnet.DdSketch.with_error(0.1) for _ in range(3))
    whole.update_batch(numbers[::2].copy())
    strided.update_batch(numbers[::2])
    assert strided == whole
    assert lazy.update_batch(n or None for n in range(140_000)) == 1
    assert (lazy.total(), lazy.max()) == (139_999, 139_999)


def test_types_are_told_apart_as_in_rust():
    sketch = dipnet.Kmv.with_capacity(64)
    sketch.update_batch(pd.Series([1, 1.0, True, "1", b"1", (1,), np.int8(1)], dtype=object))
    assert sketch.distinct().value == 5


def test_pandas_needs_no_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = None
import dipnet, pandas as pd
for items in ["a", None], [1.5, None], pd.array([1, None]), pd.Categorical(["a", None]):
    reservoir = dipnet.Reservoir(5)
    assert reservoir.update_batch(pd.Series(items)) == 1
    assert repr(reservoir.sample()) in ("['a']", "[1.5]", "[1]")
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_weights_line_up_across_chunks_and_nulls():
    items, weights = with_nulls(TEXTS), [None if n % 5 == 0 else n for n in SIGNED]
    looped = dipnet.CountSketch.with_shape(64, 3)
    for item, weight in zip(items, weights, strict=True):
        looped.update_weighted(item, weight)
    skipped = sum(None in row for row in zip(items, weights, strict=True))
    for form in list, iter, chunked, pd.Series:
        batched = looped.fresh(0)
        assert batched.update_batch(chunked(items), weights=form(weights)) == skipped
        assert batched == looped


@pytest.mark.parametrize(
    ("batch", "why"),
    [
        ("abc", "one item"),
        (b"abc", "one item"),
        (7, "not iterable"),
        (None, "not iterable"),
        (np.zeros((2, 2)), "dimension"),
        (np.array([1j]), "complex"),
        (np.array([], dtype="datetime64[s]"), "datetime64"),
        (pd.Series(pd.to_datetime(["2025-01-01"])), "datetime64"),
        (pd.DataFrame({"a": [1], "b": [2]}), "one column"),
        (pl.DataFrame({"a": [1], "b": [2]}), "one column"),
        (pl.Series([dt.date(2025, 1, 1)]), "Date32"),
        (pa.array([decimal.Decimal(1)]), "Decimal"),
        (pa.chunked_array([], pa.list_(pa.int8())), "List"),
        ([*range(100_000), object()], "object"),
        ([[1, 2]], "flat"),
        ([np.timedelta64(1, "s")], "timedelta64"),
        ([tuple(range(7))], "1 to 6"),
    ],
    ids=itertools.count(),
)
def test_an_unsupported_batch_is_a_type_error(batch, why):
    sketch = dipnet.CountMin.with_shape(8, 1)
    with pytest.raises(TypeError, match=why):
        sketch.update_batch(batch)
    assert sketch == sketch.fresh(0)


@pytest.mark.parametrize(
    ("summary", "arguments", "error"),
    [
        (dipnet.Kmv.with_capacity(9), [[1, 2**128]], OverflowError),
        (dipnet.Kmv.with_capacity(9), [["a", "\ud800"]], UnicodeEncodeError),
        (dipnet.MisraGries.with_capacity(9), [["a", 1]], TypeError),
        (dipnet.MisraGries.with_capacity(9), [[-1, 2**63]], OverflowError),
        (dipnet.MisraGries.with_capacity(9), [[2**64]], OverflowError),
        (dipnet.MisraGries.with_capacity(9), [[("a", "b")]], TypeError),
        (dipnet.MisraGries.with_capacity(9), [["a", "b"], [1, -1]], ValueError),
        (dipnet.MisraGries.with_capacity(9), [["a", "b"], [1, 0.5]], ValueError),
        (dipnet.MisraGries.with_capacity(9), [["a", "b"], [1, "2"]], TypeError),
        (dipnet.MisraGries.with_capacity(9), [["a", "b"], [1]], ValueError),
        (dipnet.Reservoir(9, key_type="i64"), [np.array([1, 2**63], dtype="u8")], OverflowError),
        (dipnet.Reservoir(9, key_type="i64"), [np.array([1.0])], TypeError),
        (dipnet.DdSketch.with_error(0.1), [pa.array(["1"])], TypeError),
        (dipnet.DdSketch.with_error(0.1), [[1, "2"]], TypeError),
        (dipnet.Dgim.with_error(9, 0.1), [np.array([1, 2])], ValueError),
    ],
    ids=itertools.count(),
)
def test_a_refused_item_or_weight_changes_nothing(summary, arguments, error):
    before = summary.to_bytes()
    with pytest.raises(error):
        summary.update_batch(*arguments)
    assert summary.to_bytes() == before


def test_a_failing_source_raises():
    def batches():
        yield pa.record_batch({"x": [1]})
        raise OSError("the disk fell out")

    sketch = dipnet.HyperLogLog.with_error(0.1)
    with pytest.raises(OSError, match="fell out"):
        sketch.update_batch(batch.num_rows for batch in batches())
    stream = pa.RecordBatchReader.from_batches(pa.schema({"x": pa.int64()}), batches())
    with pytest.raises(dipnet.Error, match="fell out"):
        sketch.update_batch(stream)


def test_a_batch_is_let_go():
    numbers, before = np.arange(1000), pa.total_allocated_bytes()
    references = sys.getrefcount(numbers)
    sketch = dipnet.HyperLogLog.with_error(0.1)
    sketch.update_batch(numbers)
    sketch.update_batch(chunked(TEXTS))
    assert (sys.getrefcount(numbers), pa.total_allocated_bytes()) == (references, before)
