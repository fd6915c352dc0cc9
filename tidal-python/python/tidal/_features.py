"""Prepared features."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NoReturn

from tidal import _frames, _native, _pandas
from tidal._errors import InputTypeError
from tidal._packages import is_instance
from tidal._table import JoinedFrame, Table
from tidal._types import Data, Names, Types


class Features(_native.Prepared):
    """A list of features, made by `Database.features`. Prepare it once, and share it between threads.

    `join` makes a training set and `read` serves a request, with the same values in the same order.

    >>> features = db.features(["view.count.all", "item.price"])
    >>> features.names
    ['view.count.all', 'item.price']
    """

    # `read` is inherited, so that no Python code runs on a request's path.

    def join(
        self,
        data: Data,
        *,
        entity: Names | Mapping[str, str] | None = None,
        time: Names | None = None,
        tz: str | None = None,
        time_format: str | None = None,
        where: str | None = None,
        types: Types | None = None,
        skip_bad: bool = False,
        columns: Sequence[str] | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        decimal: Literal["point", "comma"] | None = None,
    ) -> Table:
        """Add the features to each row, from the events strictly before the row's time.

        The rows keep their order and their types. Each is its own context, so a feature that needs
        `user` reads the column of that name. A missing value is null.

        Args:
            data: A frame of pandas, Polars or pyarrow, a DuckDB relation, or a path.
            entity: The column of items, or a list to join with `|`. A dict gives the column of each
                kind, or of any other name of the context, as in `{"item": "sku", "user": "buyer"}`.
            time: The column of times. This and the others are as for `Database.import_events`.

        >>> import polars as pl
        >>> labels = pl.DataFrame({"item": ["lamp", "lamp"], "time": ["2024-01-15", "2024-01-17"]})
        >>> db.features(["view.count.all"]).join(labels)
        item  time        view.count.all
        ----  ----------  --------------
        lamp  2024-01-15               0
        lamp  2024-01-17               2
        (2 rows)
        """
        options: dict[str, object] = {
            "entity": entity,
            "time": time,
            "tz": tz,
            "time_format": time_format,
            "where": where,
            "types": types,
            "skip_bad": skip_bad,
            "columns": columns,
            "delimiter": delimiter,
            "encoding": encoding,
            "decimal": decimal,
        }
        if not is_instance(data, "pandas", "DataFrame"):
            return Table(self._join(_frames.source(data), options))
        frame: Any = _pandas.snapshot(data)
        may_lose_rows = where is not None or skip_bad
        given = _pandas.with_positions(frame) if may_lose_rows else frame
        return JoinedFrame(self._join(_frames.source(given), options), frame, len(self.names))

    def __repr__(self) -> str:
        """Show the names."""
        return f"<tidal.Features {self.names}>"

    def __reduce__(self) -> NoReturn:
        """Refuse to be pickled."""
        raise InputTypeError("Features cannot be pickled; keep their names, and prepare them again")
