"""Summaries of a column of a Spark DataFrame. It needs the extra `dipnet[spark]`.

Each task summarises its own partition, and the parts are merged in a tree. They travel as the rows
of DataFrames and never by accumulators, so Spark takes those of a retried task exactly once.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from functools import reduce
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self, TypeVar, overload

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame

__all__ = ["summarise"]

# How many parts one merge takes, at each level of the tree below the last.
_FAN_IN = 32
# A task hands its summaries to Spark once they take this many bytes.
_BATCH_BYTES = 8 << 20


class _Mergeable(Protocol):
    def fresh(self, part: int) -> Self: ...
    def merge(self, other: Self) -> None: ...
    def to_bytes(self) -> bytes: ...
    def update_batch(self, items: Any) -> int: ...


_Summary = TypeVar("_Summary", bound=_Mergeable)


class _Part(NamedTuple):
    """The summary of one group in some partitions, which `number` stands for."""

    group: tuple[Any, ...]
    number: int
    summary: Any


@overload
def summarise(
    frame: DataFrame,
    column: str | Column,
    empty: _Summary,
    by: None = None,
    *,
    weight: str | Column | None = None,
    depth: int = 2,
) -> _Summary: ...
@overload
def summarise(
    frame: DataFrame,
    column: str | Column,
    empty: _Summary,
    by: str | Column | Sequence[str | Column],
    *,
    weight: str | Column | None = None,
    depth: int = 2,
) -> dict[Any, _Summary]: ...
def summarise(
    frame: DataFrame,
    column: str | Column,
    empty: _Summary,
    by: str | Column | Sequence[str | Column] | None = None,
    *,
    weight: str | Column | None = None,
    depth: int = 2,
) -> _Summary | dict[Any, _Summary]:
    """A summary of `column`, with the parameters of `empty`, whose own content is not used.

    With `by`, it is a dict of one summary for each group. If `by` is a list, the keys are tuples.
    `weight` gives each row's weight. Rows whose item or weight is null are skipped.

    `depth` is the number of rounds of merging on the executors. Each but the last merges 32 parts
    at a time, and the last merges all that are left of a group.
    """
    from pyspark.sql import functions

    if depth < 1:
        raise ValueError(f"depth is {depth}, but must be at least 1")
    if not hasattr(empty, "merge"):
        raise TypeError(
            f"a {type(empty).__name__} does not merge, so Spark cannot build it in parts"
        )
    is_list = isinstance(by, Sequence) and not isinstance(by, str)
    groups: list[Any] = [] if by is None else list(by) if is_list else [by]  # type: ignore[arg-type]
    keys = [f"key{place}" for place in range(len(groups))]
    inputs = frame.select(*groups, column, *([] if weight is None else [weight]))
    inputs = inputs.toDF(*keys, "item", *([] if weight is None else ["weight"]))
    _check(inputs.limit(0).toArrow(), keys, empty)

    number, saved = functions.lit(0).cast("long"), functions.lit(None).cast("binary")
    no_parts = inputs.select(*keys, number.alias("number"), saved.alias("summary")).limit(0)
    schema, arrow_schema = no_parts.schema, no_parts.toArrow().schema
    # Sorted rows bring one group after another, so a task holds one summary at a time.
    inputs = inputs.sortWithinPartitions(*keys) if keys else inputs
    kind = type(empty)

    def build(batches: Iterable[Any]) -> Iterator[Any]:
        return _to_batches(_build(batches, keys, empty), arrow_schema)

    def merge(batches: Iterable[Any]) -> Iterator[Any]:
        return _to_batches(_merge(_open(batches, kind)), arrow_schema)

    parts = inputs.mapInArrow(build, schema)
    for level in range(1, depth + 1):
        below = functions.col("number")
        above = number if level == depth else functions.floor(below / _FAN_IN)
        parts = parts.select(*keys, above.alias("number"), "summary", below.alias("below"))
        # Parts merge in the order of their partitions, so timing does not change the result.
        parts = parts.repartition(*keys, "number").sortWithinPartitions(*keys, "number", "below")
        parts = parts.drop("below").mapInArrow(merge, schema)

    summaries: dict[Any, _Summary] = {}
    for group, _, summary in _open(parts.toArrow().to_batches(), kind):
        key = group[0] if groups and not is_list else group
        # A collation may sort different strings as equal, and so leave a group in several parts.
        if summaries.setdefault(key, summary) is not summary:
            summaries[key].merge(summary)
    return summaries if by is not None else summaries.get((), empty.fresh(0))


def _check(no_rows: Any, keys: list[str], empty: _Mergeable) -> None:
    """Refuses here, in a line, what every task would otherwise refuse in a page."""
    import pyarrow

    for key in _flat(no_rows.select(keys)).schema:
        if pyarrow.types.is_nested(key.type):
            raise TypeError(f"a group cannot be a {key.type}; make a string of it")
    _update(empty.fresh(0), no_rows)


def _update(summary: Any, rows: Any) -> None:
    weights = {"weights": rows["weight"]} if "weight" in rows.schema.names else {}
    summary.update_batch(rows["item"], **weights)


def _build(batches: Iterable[Any], keys: list[str], empty: _Mergeable) -> Iterator[_Part]:
    from pyspark import TaskContext

    task = TaskContext.get()
    partition = task.partitionId() if task else 0
    runs = (run for batch in batches for run in _runs(batch, keys))
    for place, (group, its_runs) in enumerate(groupby(runs, key=lambda run: run[0])):
        # Each group draws coins of its own too, so that groups merge with each other.
        summary = empty.fresh(partition << 32 | place)
        for _, rows in its_runs:
            _update(summary, rows)
        yield _Part(group, partition, summary)


def _runs(batch: Any, keys: list[str]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Cuts a batch wherever its keys may change, and gives each piece with its group."""
    import pyarrow
    from pyarrow import compute

    if not batch.num_rows:
        return
    groups = pyarrow.Table.from_batches([batch]).select(keys)
    starts = {0}
    for key in _flat(groups).columns:
        before, after = key[:-1], key[1:]
        changes = compute.xor(before.is_null(), after.is_null())
        if not pyarrow.types.is_null(key.type):
            changes = compute.or_(changes, compute.not_equal(before, after).fill_null(False))
        starts.update(
            row + 1 for row in compute.indices_nonzero(changes.combine_chunks()).to_pylist()
        )
    edges = [*sorted(starts), batch.num_rows]
    firsts = groups.take(edges[:-1]).to_pylist() if keys else [{}]
    for first, (start, end) in zip(firsts, pairwise(edges), strict=True):
        yield _group(first.values()), batch.slice(start, end - start)


def _flat(table: Any) -> Any:
    """The table with the members of each struct as columns."""
    while (flat := table.flatten()).schema != table.schema:
        table = flat
    return table


def _group(values: Iterable[Any]) -> tuple[Any, ...]:
    """A key that equals itself. A NaN does only in a container, and as the very same object."""

    def canonical(value: Any) -> Any:
        if isinstance(value, dict):
            return _group(value.values())
        # In a zone with summer time, Python takes the two hours that read alike for one.
        if isinstance(value, datetime) and value.tzinfo:
            return value.astimezone(UTC)
        return math.nan if isinstance(value, float) and math.isnan(value) else value

    return tuple(map(canonical, values))


def _open(batches: Iterable[Any], kind: Any) -> Iterator[_Part]:
    for batch in batches:
        for row in batch.to_pylist():
            *group, number, saved = row.values()
            yield _Part(_group(group), number, kind.from_bytes(saved))


def _merge(parts: Iterable[_Part]) -> Iterator[_Part]:
    """Merges the parts that follow each other with the same group and number."""
    for _, alike in groupby(parts, key=lambda part: part[:2]):
        yield reduce(_absorb, alike)


def _absorb(first: _Part, second: _Part) -> _Part:
    first.summary.merge(second.summary)
    return first


def _to_batches(parts: Iterable[_Part], schema: Any) -> Iterator[Any]:
    import pyarrow

    rows, size = [], 0
    for group, number, summary in parts:
        saved = summary.to_bytes()
        rows.append(dict(zip(schema.names, (*group, number, saved), strict=True)))
        size += len(saved)
        if size >= _BATCH_BYTES:
            yield pyarrow.RecordBatch.from_pylist(rows, schema)
            rows, size = [], 0
    if rows:
        yield pyarrow.RecordBatch.from_pylist(rows, schema)
