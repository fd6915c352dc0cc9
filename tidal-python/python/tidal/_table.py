"""The tables that calls return."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

from tidal import _display, _native, _pandas
from tidal._errors import InputTypeError
from tidal._packages import require

if TYPE_CHECKING:
    from pandas import DataFrame as _PandasFrame
    from polars import DataFrame as _PolarsFrame
    from pyarrow import Table as _ArrowTable

SHOWN_ROWS = 20


class Table:
    """The rows of a result, by column.

    It speaks the Arrow C stream protocol, so DuckDB, Polars and pyarrow take it as it is. It never
    changes, can be read any number of times and from any thread, and outlives its database. Past
    64 MiB its rows wait in a temporary file, and are streamed from there.

    >>> import duckdb
    >>> events = db.events()
    >>> duckdb.sql("SELECT count(DISTINCT entity) FROM events").fetchall()
    [(2,)]
    >>> db.top("view.count.all")
    entity  view.count.all
    ------  --------------
    lamp                 2
    desk                 1
    (2 rows)
    """

    def __init__(self, rows: _native.Rows) -> None:
        self._rows = rows

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return self._rows.names

    def __len__(self) -> int:
        """Count the rows."""
        return len(self._rows)

    def to_arrow(self) -> _ArrowTable:
        """Convert to a pyarrow table.

        >>> db.top("view.count.all").to_arrow()["entity"].to_pylist()
        ['lamp', 'desk']
        """
        return require("pyarrow", "to_arrow").table(self)

    def to_pandas(self) -> _PandasFrame:
        """Convert to a pandas frame, which needs pyarrow too.

        The join of a pandas frame has that frame's index and types. Elsewhere, integers and bools
        that have nulls get pandas' nullable types, so that none is rounded.

        >>> db.top("view.count.all").to_pandas()["view.count.all"].tolist()
        [2.0, 1.0]
        """
        return _pandas.from_arrow(require("pyarrow", "to_pandas").table(self))

    def to_polars(self) -> _PolarsFrame:
        """Convert to a Polars frame.

        >>> db.top("view.count.all").to_polars().rows()
        [('lamp', 2.0), ('desk', 1.0)]
        """
        frame: _PolarsFrame = require("polars", "to_polars").DataFrame(self)
        return frame

    def to_dicts(self) -> list[dict[str, Any]]:
        """Make a dict of each row. It needs no other package, and suits small tables.

        >>> db.top("view.count.all", n=1).to_dicts()
        [{'entity': 'lamp', 'view.count.all': 2.0}]
        """
        return self._rows.to_dicts()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """Start a new stream of all the rows. They keep their types, whatever is requested."""
        return self._rows.stream()

    def __arrow_c_schema__(self) -> object:
        """Give the columns' names and types."""
        return self._rows.schema()

    def __repr__(self) -> str:
        """Show the first rows."""
        return _display.as_text(self._first_cells(), len(self))

    def _repr_html_(self) -> str:
        return _display.as_html(self._first_cells(), len(self))

    def __reduce__(self) -> NoReturn:
        """Refuse to be pickled."""
        raise InputTypeError("a Table cannot be pickled; convert it first, as with to_arrow()")

    def _first_cells(self) -> list[_display.Column]:
        return [_display.Column(*column) for column in self._rows.first_cells(SHOWN_ROWS)]


class JoinedFrame(Table):
    """The join of a pandas frame. Arrow has no place for its index, so it keeps the frame."""

    def __init__(self, rows: _native.Rows, frame: Any, features: int) -> None:
        positions = list(range(len(rows.names)))
        self._frame = frame
        self._features = Table(rows.select(positions[len(positions) - features :]))
        self._kept = None
        if _pandas.POSITION in rows.names:
            kept = positions.pop(rows.names.index(_pandas.POSITION))
            self._kept = Table(rows.select([kept]))
        super().__init__(rows.select(positions))

    def to_pandas(self) -> _PandasFrame:
        """Give the frame that was joined, with a column for each feature."""
        kept = None if self._kept is None else self._kept.to_arrow()
        return _pandas.beside(self._frame, self._features.to_arrow(), kept)
