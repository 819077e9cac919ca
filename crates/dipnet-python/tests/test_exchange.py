"""Python's half of an exchange with Rust, whose `dipnet/tests/it/python.rs` is the other.

Each side builds the same summaries and must write the same files. Each then opens the files and
merges them with a summary of its own. DIPNET_BLESS=1 writes the files that are missing.
"""

import math
import os
from pathlib import Path

import pytest

import dipnet

FILES = Path(__file__).parent / "files"


def assert_saved(name, summary):
    path = FILES / f"{name}.dip"
    if os.environ.get("DIPNET_BLESS") and not path.exists():
        path.write_bytes(summary.to_bytes())
    assert summary.to_bytes() == path.read_bytes()


def ints(part):
    return [n * n % 211 - 50 for n in range(part * 300, part * 300 + 500)]


def texts(part):
    return [f"é{n}" for n in ints(part)]


def floats(part):
    return [n / 8 for n in ints(part)]


CASES = {
    "hyperloglog": (dipnet.HyperLogLog.with_precision(8, 7), texts),
    "kmv": (dipnet.Kmv.with_capacity(32, 7), floats),
    "minhash": (dipnet.MinHash.with_hashes(16, 7), texts),
    "count-min": (dipnet.CountMin.with_shape(16, 3, 7), ints),
    "count-sketch": (dipnet.CountSketch.with_shape(16, 3, 7), texts),
    "bloom": (dipnet.Bloom.with_rate(200, 0.01, 7), ints),
    "misra-gries": (dipnet.MisraGries.with_capacity(20), texts),
    "space-saving": (dipnet.SpaceSaving.with_capacity(20), ints),
    "dd-sketch": (dipnet.DdSketch.with_error(0.05), floats),
    "kll": (dipnet.Kll.with_capacity(16, 7), floats),
    "reservoir": (dipnet.Reservoir(10, 7), texts),
}


@pytest.mark.parametrize("name", CASES)
def test_a_summary_has_the_bytes_that_rust_writes_and_merges_with_them(name):
    empty, items = CASES[name]
    first, second = empty.fresh(0), empty.fresh(1)
    first.update_batch(items(0))
    second.update_batch(items(1))
    assert_saved(name, first)
    second.merge(type(empty).from_bytes((FILES / f"{name}.dip").read_bytes()))
    assert_saved(f"{name}-merged", second)


def test_every_type_of_item_hashes_as_in_rust():
    sketch = dipnet.Kmv.with_capacity(32, 7)
    items = [0, -1, 2**64 - 1, 2**64, -(2**127), 2**128 - 1, -0.0, 1.5, math.nan, True, False]
    items += ["", "日本", b"\xff", ("a", (1, 2.5), None)]
    sketch.update_batch(items)
    assert sketch.distinct().value == len(items)
    assert_saved("items", sketch)


def test_a_summary_is_saved_with_no_type_before_its_first_item():
    assert_saved("untyped", dipnet.MisraGries.with_capacity(20))
