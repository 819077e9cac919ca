"""What the containers of numpy, pandas and Polars need before the compiled module reads them."""

import sys
from typing import Any


def _libraries() -> list[Any]:
    """None is imported here: if a container is one of theirs, it is loaded already."""
    return [sys.modules.get(name) for name in ("numpy", "pandas", "polars")]


def prepare(items: Any) -> Any:
    """`items` as something that gives its values faithfully by Arrow, by a buffer or in a list."""
    numpy, pandas, polars = _libraries()
    if polars and isinstance(items, polars.DataFrame) and items.width == 1:
        items = items.to_series()
    if polars and isinstance(items, polars.Series) and _is_not_arrow(items.dtype):
        return items.to_list()
    if pandas and isinstance(items, pandas.DataFrame):
        if items.shape[1] != 1:
            raise TypeError(f"a batch is one column, but this has {items.shape[1]}; select one")
        items = items.iloc[:, 0]
    if pandas and isinstance(items, pandas.MultiIndex):
        return items.tolist()
    if pandas and isinstance(items, pandas.Index | pandas.api.extensions.ExtensionArray):
        items = pandas.Series(items, dtype=items.dtype, copy=False)
    if pandas and isinstance(items, pandas.Series):
        return _of_series(items, numpy)
    if numpy and isinstance(items, numpy.ndarray):
        return _of_array(items, numpy)
    return items


def prepare_table(table: Any) -> Any:
    """`table` with each column that Arrow cannot hold as text, which is how the engine sees any."""
    _, pandas, polars = _libraries()
    if polars and isinstance(table, polars.Series):
        table = table.to_frame("value")
    if polars and isinstance(table, polars.DataFrame):
        odd = [column for column in table if _is_not_arrow(column.dtype)]
        texts = [polars.Series(it.name, _texts(it.to_list()), polars.String) for it in odd]
        return table.with_columns(texts) if odd else table
    if pandas and isinstance(table, pandas.DataFrame):
        table = table.copy(deep=False)
        for place, dtype in enumerate(table.dtypes):
            if pandas.api.types.is_object_dtype(dtype) and not _export(table.iloc[:, place]):
                table.isetitem(place, _texts(_objects(table.iloc[:, place])))
    return table


def _is_not_arrow(polars_type: object) -> bool:
    """Polars would export the addresses of objects, and wide integers in a type of its own."""
    return str(polars_type) in ("Object", "Int128", "UInt128")


def _texts(values: list[object]) -> list[str | None]:
    return [None if value is None else str(value) for value in values]


def _of_array(array: Any, numpy: Any) -> Any:
    if array.ndim != 1:
        raise TypeError(f"a batch has one dimension, but this has {array.ndim}")
    if array.dtype.kind not in "biufOSUT":
        raise TypeError(
            f"a column of {array.dtype} is not supported; cast it to integers, floats or strings"
        )
    # A masked array's buffer would show what lies under the mask.
    if array.dtype.kind in "OSUT" or (
        type(array) is not numpy.ndarray and numpy.ma.is_masked(array)
    ):
        return array.tolist()
    return array


def _of_series(series: Any, numpy: Any) -> Any:
    """pandas offers Arrow only if pyarrow is there, and takes NaN for a missing value."""
    is_numpy = isinstance(series.dtype, numpy.dtype)
    if is_numpy and series.dtype.kind != "O" and not (series.dtype.kind == "f" and series.hasnans):
        return _of_array(series.to_numpy(), numpy)
    # Arrow would give one type to a column of objects, and so turn the 1 of [1, 2.5] into 1.0.
    return (series.dtype != object and _export(series)) or _objects(series)


def _objects(series: Any) -> list[object]:
    return list(series.to_numpy(dtype=object, na_value=None).tolist())


def _export(series: Any) -> "_Exported | None":
    try:
        return _Exported(series.__arrow_c_stream__())
    except (AttributeError, ImportError, NotImplementedError, OverflowError, TypeError, ValueError):
        return None


class _Exported:
    def __init__(self, stream: object) -> None:
        self._stream = stream

    def __arrow_c_stream__(self) -> object:
        return self._stream
