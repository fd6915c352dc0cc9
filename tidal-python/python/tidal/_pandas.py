"""pandas frames to and from Arrow. pyarrow converts the columns, and this settles the rest."""

import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np

from tidal._errors import InputTypeError
from tidal._packages import require

POSITION = "_tidal_position"
"""A column that a join carries along, to learn which of a frame's rows it has kept."""


def to_arrow(frame: Any, name: str) -> Any:
    """Convert a frame to a pyarrow table. Each level of its index that has a name is a column."""
    pyarrow = require("pyarrow", "reading a pandas frame")
    names = []
    arrays = []
    for label, column in _columns(frame):
        names.append(label)
        arrays.append(_array(pyarrow, column, name, label))
    try:
        return pyarrow.Table.from_arrays(arrays, names=names)
    except UnicodeError as error:
        raise InputTypeError(f"{name}: a column's name is not valid Unicode") from error


def _columns(frame: Any) -> Iterator[tuple[str, Any]]:
    labels = [str(label) for label in frame.columns]
    for level, label in enumerate(frame.index.names):
        # `set_index(drop=False)` leaves the same column in both places.
        if label is not None and str(label) not in labels:
            yield str(label), frame.index.get_level_values(level).to_series()
    for position, label in enumerate(labels):
        yield label, frame.iloc[:, position]


def _array(pyarrow: Any, column: Any, frame_name: str, label: str) -> Any:
    failures = (pyarrow.ArrowException, ValueError, TypeError, OverflowError)
    try:
        return pyarrow.array(column, from_pandas=True)
    except failures:
        pass

    def converted(rows: int) -> Any:
        return pyarrow.array(_ids_as_texts(column.iloc[:rows]), from_pandas=True)

    try:
        return converted(len(column))
    except failures as failure:
        cause = failure

    # pyarrow does not say where it failed, so bisect for the shortest start that fails.
    good = 0
    bad = len(column)
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            converted(middle)
            good = middle
        except failures:
            bad = middle
    place = f"row {bad}: " if bad else ""
    error = InputTypeError(f'{frame_name}: {place}column "{label}" cannot be read: {cause}')
    error.file = frame_name
    error.column = label
    error.row = bad or None
    raise error from cause


def _ids_as_texts(column: Any) -> Any:
    """Spell out a column that mixes whole numbers and texts, as a file would have it."""
    values = column.astype(object)
    is_id = (int, np.integer, str, uuid.UUID)
    if all(isinstance(value, is_id) and not isinstance(value, bool) for value in values.dropna()):
        return values.map(str, na_action="ignore")
    return column


def from_arrow(table: Any) -> Any:
    """Convert a pyarrow table. Integers and bools with nulls get pandas' nullable types."""
    pandas = require("pandas", "to_pandas")
    pyarrow = require("pyarrow", "to_pandas")
    columns = {}
    for position, column in enumerate(table.columns):
        columns[position] = _series(pandas, pyarrow, column)
    frame = pandas.DataFrame(columns, copy=False)
    frame.columns = table.column_names
    return frame


def _series(pandas: Any, pyarrow: Any, column: Any) -> Any:
    kind = column.type
    if pyarrow.types.is_dictionary(kind) and pyarrow.types.is_string_view(kind.value_type):
        # This is how Polars gives a categorical, and pyarrow cannot convert it as it is.
        plain = pyarrow.dictionary(pyarrow.int32(), pyarrow.large_string(), kind.ordered)
        return column.cast(plain).to_pandas()
    if column.null_count and pyarrow.types.is_integer(kind):
        nullable = pandas.api.types.pandas_dtype(str(kind).replace("u", "U").replace("i", "I"))
        return column.to_pandas(types_mapper=lambda _: nullable)
    if column.null_count and pyarrow.types.is_boolean(kind):
        return column.to_pandas(types_mapper=lambda _: pandas.BooleanDtype())
    return column.to_pandas()


def snapshot(frame: Any) -> Any:
    """Copy a frame, so that later changes to it do not show. From pandas 3 the copy is lazy."""
    pandas = require("pandas", "reading a pandas frame")
    return frame.copy(deep=int(pandas.__version__.split(".")[0]) < 3)


def with_positions(frame: Any) -> Any:
    """Add the column `POSITION` after the others."""
    return frame.assign(**{POSITION: np.arange(len(frame))})


def beside(frame: Any, features: Any, positions: Any | None) -> Any:
    """Add a pyarrow table's columns to the rows of a frame, which keep their index and their types."""
    joined = snapshot(frame) if positions is None else frame.take(positions.column(0).to_numpy())
    pandas = require("pandas", "to_pandas")
    added = from_arrow(features).set_axis(joined.index)
    return pandas.concat([joined, added], axis=1)
