"""The types of Polars that do not cross Arrow's C interface as they are."""

from typing import Any

from tidal._errors import InputTypeError
from tidal._packages import require


def exportable(frame: Any, name: str) -> Any:
    """Give a frame whose columns Arrow can read, or name one that it cannot."""
    polars = require("polars", "reading a Polars frame")
    casts = {}
    for column, dtype in frame.schema.items():
        try:
            plain = _plain(polars, dtype)
        except TypeError as cause:
            error = InputTypeError(
                f'{name}: column "{column}" holds {cause}; cast it to a text or a 64-bit number'
            )
            error.file = name
            error.column = column
            raise error from None
        if plain != dtype:
            casts[column] = plain
    if not casts:
        return frame
    # A series is cast, since an expression would read a name like `^a.*$` as a pattern.
    return frame.with_columns(frame[column].cast(plain) for column, plain in casts.items())


def _plain(polars: Any, dtype: Any) -> Any:
    # Polars exports its Null type with a buffer that the standard does not have.
    if dtype == polars.Null:
        return polars.String
    # An Object is exported as its address, and Arrow has no integer of 128 bits.
    if str(dtype) in ("Object", "Int128", "UInt128"):
        raise TypeError(dtype)
    if isinstance(dtype, polars.List):
        return polars.List(_plain(polars, dtype.inner))
    if isinstance(dtype, polars.Array):
        return polars.Array(_plain(polars, dtype.inner), dtype.size)
    if isinstance(dtype, polars.Struct):
        return polars.Struct({field.name: _plain(polars, field.dtype) for field in dtype.fields})
    return dtype
