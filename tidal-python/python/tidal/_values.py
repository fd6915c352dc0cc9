"""Reducing Python's many types to the few that the native module reads.

The native module takes `None`, `bool`, `int`, `float`, `str`, lists and arrays of integers by
itself, and calls these functions for anything else. They raise errors without a place, which it adds.
"""

import datetime
import decimal
import json
import math
import sys
import time
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tidal._errors import InputError, InputTypeError
from tidal._notes import warn

EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
MICROSECOND = datetime.timedelta(microseconds=1)


def plain_entities(entities: Any) -> object:
    """Give a list, or a contiguous array of 64-bit integers."""
    if isinstance(entities, np.ma.MaskedArray):
        return entities.tolist() if entities.ndim == 1 else _plain_array(entities.data)
    if hasattr(entities, "__array__") and not isinstance(entities, np.generic):
        return _plain_array(np.asarray(entities))
    is_one_value = isinstance(entities, str | bytes | bytearray | Mapping)
    if is_one_value or not isinstance(entities, Iterable):
        kind = type(entities).__name__
        raise InputTypeError(f"it must be a list, an array or a series of ids, not {kind}")
    try:
        return list(entities)
    except OverflowError as error:
        raise InputError("there are too many") from error


def _plain_array(array: np.ndarray[Any, Any]) -> object:
    if array.ndim != 1:
        raise InputError(f"it must have one dimension, but has the shape {array.shape}")
    if array.dtype.kind == "i":
        return np.array(array, dtype=np.int64)
    if array.dtype.kind == "u":
        return np.array(array, dtype=np.uint64)
    # A float64 may be a whole number. A shorter float has too few digits to be trusted as an id.
    if array.dtype.kind in "OSTU" or array.dtype == np.float64 or array.size == 0:
        return array.tolist()
    raise InputTypeError(f"it must hold whole numbers or texts, not {array.dtype}")


def plain_id(value: object) -> int | str:
    """Give an entity, or an event's id, as a whole number or a text."""
    if isinstance(value, np.integer) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, uuid.UUID):
        return str(value)
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError as error:
            raise InputError("its bytes are not UTF-8") from error
    if _is_missing(value):
        raise InputError(f"it is missing ({value})")
    if isinstance(value, float):
        if not value.is_integer():
            raise InputError(f"{value} is not a whole number")
        if abs(value) >= 2**53:
            raise InputError(f"{value} has been through a float, and may have lost digits")
        return int(value)
    raise InputTypeError(f"it must be a whole number or a text, not {type(value).__name__}")


def plain_value(value: object) -> object:
    """Give a field's value. A time is a tuple of its Unix nanoseconds, and a list is JSON text."""
    if isinstance(value, float | np.floating | decimal.Decimal):
        return _plain_number(value)
    if _is_missing(value):
        return None
    if isinstance(value, datetime.date | np.datetime64):
        return (_nanoseconds(value),)
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    if isinstance(value, np.bool_ | np.integer):
        return value.item()
    if isinstance(value, uuid.UUID):
        return str(value)
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return _json_text(value)
    raise InputTypeError(
        f"it must be a number, a text, a bool, a time, a list or None, not {type(value).__name__}"
    )


def _plain_number(value: float | np.floating[Any] | decimal.Decimal) -> float:
    if isinstance(value, decimal.Decimal) and value.is_nan():
        return math.nan
    # A float32 of 0.1 is meant as 0.1, and not as the 0.10000000149 that it widens to.
    return float(str(value))


def _is_missing(value: object) -> bool:
    if isinstance(value, float):
        return math.isnan(value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return bool(np.isnat(value))
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and (value is pandas.NA or value is pandas.NaT))


def _nanoseconds(moment: datetime.date | np.datetime64) -> int:
    if isinstance(moment, np.datetime64):
        # NumPy wraps round where a unit cannot hold a time, so the seconds are taken apart first.
        seconds = moment.astype("datetime64[s]")
        fraction = (moment - seconds).astype("timedelta64[ns]")
        return int(seconds.astype(np.int64)) * 10**9 + int(fraction.astype(np.int64))
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time(), datetime.UTC)
    if moment.utcoffset() is None:
        _warn_if_local(moment)
        moment = moment.replace(tzinfo=datetime.UTC)
    beyond_microseconds: int = getattr(moment, "nanosecond", 0)
    # This is the subtraction of `datetime` itself, which a pandas Timestamp would overflow or round.
    since_epoch = datetime.datetime.__sub__(moment, EPOCH)
    return since_epoch // MICROSECOND * 1000 + beyond_microseconds


def _warn_if_local(moment: datetime.datetime) -> None:
    """Warn of `datetime.now()`. A pandas Timestamp comes from a frame, whose times are UTC too."""
    if type(moment) is datetime.datetime and time.localtime().tm_gmtoff != 0:
        warn(
            "a datetime with no zone is read as UTC, which is not this machine's zone; "
            "give it one, as datetime.now(UTC) does"
        )


def _json_text(items: object) -> str:
    try:
        return json.dumps(_json_value(items), ensure_ascii=False, separators=(",", ":"))
    except RecursionError as error:
        raise InputError("it is nested too deeply") from error


def _json_value(value: object) -> object:
    if isinstance(value, np.ndarray):
        return _json_value(list(value) if value.ndim else value[()])
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted((_json_value(item) for item in value), key=repr)
    if isinstance(value, Mapping):
        return {str(key): _json_value(item) for key, item in value.items()}
    plain = value if isinstance(value, int | str) else plain_value(value)
    if isinstance(plain, tuple):
        return np.datetime_as_string(np.datetime64(plain[0], "ns"), unit="auto", timezone="UTC")
    if isinstance(plain, float) and not math.isfinite(plain):
        return None
    return plain
