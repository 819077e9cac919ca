"""`query` and `describe`."""

import os
import warnings
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any, Protocol, TypeAlias, TypedDict, Unpack

from dipnet._columns import prepare_table
from dipnet._dipnet import Rows, Seed, _run
from dipnet._types import Error, Notice


class ArrowStream(Protocol):
    """A table of pandas, Polars, pyarrow, DuckDB or any other library that offers Arrow."""

    def __arrow_c_stream__(self) -> object: ...


Path: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = Path | Iterable[Path] | ArrowStream


class Options(TypedDict, total=False):
    """The keywords of both functions. Each is the command's flag of the same name."""

    bounds: bool
    memory: int | str | None
    seed: int | Seed | None
    threads: int | None
    let: dict[str, str] | None
    null: str | Iterable[str] | None
    strict: bool
    tz: str | None
    time_format: str | None
    year: int | str | None
    format: str | None
    regex: str | None
    log_format: str | None
    delimiter: str | None
    no_header: bool
    comment: str | None
    skip_lines: int | None
    decimal_mark: str | None
    escape_char: str | None
    unwrap: str | None
    strip_ansi: bool


class QueryOptions(Options, total=False):
    time: str | None
    last: int | str | timedelta | None
    lateness: str | timedelta | None
    fill: bool
    ignore_case: bool


class DescribeOptions(Options, total=False):
    fields: str | Iterable[str | int] | None
    where: str | None


def query(sql: str, source: Source, **options: Unpack[QueryOptions]) -> Rows:
    """Runs one SQL statement over `source`, whatever `FROM` calls it, in fixed memory.

    `source` is a path, several paths, or a table that offers an Arrow stream. The keywords are the
    flags of the command `dipnet query`, such as `memory="64M"`, `format="combined"` or `null="NA"`.
    With `bounds=True`, a column `n` that may be approximate is joined by `n_low` and `n_high`.

    Notices become warnings of the class `Notice`, and stay in the result's `notices`.
    """
    if not isinstance(sql, str):
        raise TypeError(f"the statement comes first, as a str, but this is {type(sql).__name__}")
    return _answer(sql, source, options)


def describe(source: Source, **options: Unpack[DescribeOptions]) -> Rows:
    """A row for each field: its type, counts, range, quartiles and commonest values.

    A file's format is detected from its content. `fields` picks some of the fields, and `where`
    some of the records. The rest is as for `query`.
    """
    return _answer(None, source, options)


def _answer(sql: str | None, source: Source, options: Mapping[str, Any]) -> Rows:
    keywords = {
        name: f"{value // timedelta(microseconds=1)}us" if isinstance(value, timedelta) else value
        for name, value in options.items()
    }
    rows = _run(sql, _paths(source) or prepare_table(source), keywords)
    for notice in rows.notices:
        # Every description says how it read its file, which is nothing to warn of.
        if not (sql is None and ": read with " in notice):
            warnings.warn(notice, Notice, stacklevel=3)
    return rows


def _paths(source: object) -> list[str] | None:
    if isinstance(source, str | bytes | os.PathLike):
        return [os.fsdecode(source)]
    is_table = hasattr(source, "__arrow_c_stream__") or hasattr(source, "__arrow_c_array__")
    # A dict's keys and an open file's lines are strings, but they are not meant as paths.
    if is_table or isinstance(source, Mapping) or hasattr(source, "read"):
        return None
    if not isinstance(source, Iterable):
        return None
    paths = [os.fsdecode(path) for path in source]
    if not paths:
        raise Error("the list of paths is empty", "Options")
    return paths
