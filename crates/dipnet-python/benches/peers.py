"""Races the package against `datasketches` and Polars on one thread, and prints a table.

Each side gets the container that it is fastest on, made beforehand. The sides take turns, and the
best pass of each counts, by the process's CPU time. Words on the command line pick some rows.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

os.environ["POLARS_MAX_THREADS"] = "1"

import datasketches
import numpy as np
import polars as pl

import dipnet

PASSES = 9
COLUMN = 5_000_000
# A peer that takes one value for each call gets only this many.
LOOP = 500_000


class Side(NamedTuple):
    run: Callable[[], object]
    items: int


class Race(NamedTuple):
    work: str
    ours: Side
    peer: str
    theirs: Side
    target: float | None


def batch(make: Callable[[], Any], items: Any) -> Side:
    return Side(lambda: make().update_batch(items), len(items))


def loop(make: Callable[[], Any], items: Sequence[Any]) -> Side:
    def run() -> None:
        update = make().update
        for item in items:
            update(item)

    return Side(run, len(items))


def races() -> Iterator[Race]:
    random = np.random.default_rng(1)
    uniform = pl.Series(random.integers(0, 1_000_000, COLUMN))
    zipf = pl.Series(random.zipf(1.1, COLUMN) % 1_000_000)
    short, long = "user" + uniform.cast(str), "/products/item/" + zipf.cast(str).str.zfill(9)

    def hll() -> Any:
        return dipnet.HyperLogLog.with_precision(14)

    for name, column, target in [
        ("integers", uniform, 1.5),
        ("short strings", short, 1.0),
        ("long strings", long, 1.0),
    ]:
        polars = Side(column.approx_n_unique, len(column))
        yield Race(f"HyperLogLog, {name}", batch(hll, column), "Polars", polars, target)

    def their_hll() -> Any:
        return datasketches.hll_sketch(14, datasketches.HLL_8)

    def count_min() -> Any:
        return dipnet.CountMin.with_shape(2048, 5)

    def their_count_min() -> Any:
        return datasketches.count_min_sketch(5, 2048)

    # Their table of 2**10 places holds 768 keys.
    def misra_gries() -> Any:
        return dipnet.MisraGries.with_capacity(768)

    def space_saving() -> Any:
        return dipnet.SpaceSaving.with_capacity(768)

    def their_strings() -> Any:
        return datasketches.frequent_strings_sketch(10)

    def their_items() -> Any:
        return datasketches.frequent_items_sketch(10)

    cases = [
        ("HyperLogLog, integers", hll, their_hll, uniform, 20),
        ("HyperLogLog, short strings", hll, their_hll, short, None),
        ("Count-Min, integers", count_min, their_count_min, zipf, 5),
        ("Count-Min, long strings", count_min, their_count_min, long, 5),
        ("Misra-Gries, integers", misra_gries, their_items, zipf, 5),
        ("Misra-Gries, long strings", misra_gries, their_strings, long, 5),
        ("Space-Saving, integers", space_saving, their_items, zipf, 5),
        ("Space-Saving, long strings", space_saving, their_strings, long, 5),
    ]
    for work, ours, theirs, column, target in cases:
        items = column[:LOOP].to_list()
        yield Race(work, batch(ours, column), "`datasketches`", loop(theirs, items), target)
    for work, ours, theirs, column, _ in cases[:2]:
        items = column[:LOOP].to_list()
        yield Race(
            f"{work}, from a list", batch(ours, items), "`datasketches`", loop(theirs, items), None
        )

    floats = random.lognormal(size=COLUMN)
    kll, their_kll = lambda: dipnet.Kll.with_capacity(200), datasketches.kll_doubles_sketch
    their_batch = Side(lambda: their_kll().update(floats), COLUMN)
    yield Race("KLL, floats", batch(kll, floats), "`datasketches`, batch", their_batch, None)

    for work, ours, theirs, column, _ in [
        *cases,
        ("KLL, floats", kll, their_kll, pl.Series(floats), 0),
    ]:
        items = column[:LOOP].to_list()
        yield Race(
            f"{work}, one `update`", loop(ours, items), "`datasketches`", loop(theirs, items), 0.8
        )


def nanoseconds(side: Side) -> float:
    started = time.process_time_ns()
    side.run()
    return (time.process_time_ns() - started) / side.items


def main() -> None:
    print("| Work | Peer | dipnet, ns | Peer, ns | Times as fast | Target |")
    print("|---|---|--:|--:|--:|--:|")
    for work, ours, peer, theirs, target in races():
        if not all(name in work for name in sys.argv[1:]):
            continue
        passes = [(nanoseconds(ours), nanoseconds(theirs)) for _ in range(PASSES)]
        our_best, their_best = map(min, zip(*passes, strict=True))
        ratio = their_best / our_best
        shown = f"{ratio:.1f}" if ratio < 10 else f"{ratio:.0f}"
        shown = f"*{shown}*" if target and ratio < target else shown
        print(f"| {work} | {peer} | {our_best:.1f} | {their_best:.1f} | {shown} | {target or ''} |")


if __name__ == "__main__":
    main()
