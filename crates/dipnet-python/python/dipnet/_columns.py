"""What numpy's and pandas' containers need before the compiled module reads them as a batch."""

import sys
from typing import Any


def prepare(items: Any) -> Any:
    """`items` as something that gives its values faithfully by Arrow, by a buffer or in a list."""
    # Neither library is imported here: if `items` is theirs, it is loaded already.
    numpy, pandas = sys.modules.get("numpy"), sys.modules.get("pandas")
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
    if series.dtype != object:
        try:
            return _Exported(series.__arrow_c_stream__())
        except (AttributeError, ImportError, NotImplementedError, TypeError, ValueError):
            pass
    return series.to_numpy(dtype=object, na_value=None).tolist()


class _Exported:
    def __init__(self, stream: object) -> None:
        self._stream = stream

    def __arrow_c_stream__(self) -> object:
        return self._stream
