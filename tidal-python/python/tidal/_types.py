"""The types of arguments, for annotations."""

import datetime
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np


class ArrowStream(Protocol):
    """A frame or a relation of any library that speaks the Arrow C stream protocol."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class ArrayLike(Protocol):
    """A NumPy array, or a column of any library that converts to one."""

    def __array__(self) -> Any: ...


Path: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = Path | ArrowStream
Entity: TypeAlias = int | str | np.integer[Any] | uuid.UUID
Entities: TypeAlias = Iterable[Entity] | ArrayLike
Time: TypeAlias = datetime.datetime | datetime.date | np.datetime64 | str | int | float
Seconds: TypeAlias = float | datetime.timedelta
Fields: TypeAlias = Mapping[str, object]
Names: TypeAlias = str | Sequence[str]
Schema: TypeAlias = Path | Mapping[str, Any]
Types: TypeAlias = Mapping[str, str]
