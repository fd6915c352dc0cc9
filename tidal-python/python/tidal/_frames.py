"""Turning what a caller gives as data into paths and Arrow streams."""

import os
from typing import Any, TypeAlias

from tidal import _pandas, _polars
from tidal._errors import Error, InputError, InputTypeError
from tidal._packages import is_instance

Source: TypeAlias = str | tuple[str, object]
"""A path, or the name and the capsule of an Arrow stream."""

FRAME = "the frame"


def sources(data: object) -> list[Source]:
    """Take one file, folder or frame, or a list of them."""
    # `Path.glob` gives a generator. Frames are iterable too, but have no `__next__`.
    is_iterator = hasattr(data, "__next__") and not hasattr(data, "__arrow_c_stream__")
    if not isinstance(data, list | tuple) and not (is_iterator and not hasattr(data, "read")):
        return [source(data)]
    items: list[object] = list(data)  # type: ignore[call-overload]
    if not items:
        raise InputError("data is an empty list; give it at least one path or frame")
    if sum(is_instance(item, "duckdb", "DuckDBPyRelation") for item in items) > 1:
        raise InputError("DuckDB streams one relation at a time; give first.union(second)")
    return [source(item, f"frame {number}") for number, item in enumerate(items, start=1)]


def source(data: Any, name: str = FRAME) -> Source:
    """Take one file, folder or frame."""
    if isinstance(data, str | os.PathLike):
        return os.fsdecode(data)
    try:
        return name, _streamable(data, name).__arrow_c_stream__()
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} cannot be read: {error}") from error


def _streamable(data: Any, name: str) -> Any:
    if is_instance(data, "pandas", "DataFrame"):
        return _pandas.to_arrow(data, name)
    if is_instance(data, "polars", "LazyFrame"):
        return _polars.exportable(data.collect(), name)
    if is_instance(data, "polars", "DataFrame"):
        return _polars.exportable(data, name)
    if not hasattr(data, "__arrow_c_stream__"):
        raise InputTypeError(
            "data must be a path, a frame of pandas, Polars or pyarrow, or a DuckDB relation, "
            f"not {type(data).__name__}"
        )
    return data
