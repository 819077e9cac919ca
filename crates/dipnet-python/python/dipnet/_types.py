"""The classes that the compiled module raises and returns, and that need no Rust."""

from typing import Any, NamedTuple

from dipnet._dipnet import Estimate


class Error(ValueError):
    """Why a summary could not be built, merged, opened or asked, or why a query failed.

    Programs match on `kind`, such as "Incompatible" or "Damaged". The message is for people.
    """

    __module__ = "dipnet"

    def __init__(self, message: str, kind: str) -> None:
        super().__init__(message, kind)
        self.kind = kind

    def __str__(self) -> str:
        return str(self.args[0])


class Notice(UserWarning):
    """What you should know besides a query's rows, such as that some records were skipped."""

    __module__ = "dipnet"


class Ranked(NamedTuple):
    """One row of `top` or `heavy_hitters`.

    `is_certain` says that exact counting would list this key too, and `is_rank_certain` that it
    would put the key in this very place.
    """

    key: Any
    frequency: Estimate[int]
    is_certain: bool
    is_rank_certain: bool


Ranked.__module__ = "dipnet"
