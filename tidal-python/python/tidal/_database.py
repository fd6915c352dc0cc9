"""The calls on a database."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NoReturn, Self

from tidal import _frames, _native, _reports
from tidal._errors import InputError, InputTypeError
from tidal._features import Features
from tidal._reports import EraseReport, ImportReport, PutReport, Stats, Written
from tidal._schema import schema_options
from tidal._table import Table
from tidal._types import (
    Data,
    Entities,
    Entity,
    Fields,
    Names,
    Path,
    Schema,
    Seconds,
    Time,
    Types,
)


class Database:
    """A database, from `tidal.open` or `tidal.connect`. Threads can share it.

    An entity is a whole number or a text, and `42` and `"42"` are the same one. A time is a
    `datetime`, a date, Unix time, or a text such as `"2024-01-15 14:30"`. One with no zone is in
    UTC. The time of a read can also be `"latest"`, which is that of the newest event.

    The examples use a database with three views and a click, of a lamp and a desk, from January 2024.
    """

    def __init__(self, handle: _native.Handle) -> None:
        self._handle = handle

    def apply_schema(
        self,
        schema: Schema | None = None,
        *,
        keep_raw: str | None = None,
        keep_hourly: str | None = None,
        keep_daily: str | None = None,
        drop_signal: Names | None = None,
        drop_half_life: Names | None = None,
        rebuild: Names | None = None,
        yes: bool = False,
    ) -> None:
        """Change the schema, as `tidal schema` does. Only the keywords can delete anything.

        Args:
            schema: The path of a TOML file, its text, or a dict of the same shape. What it leaves
                out stays as it is. A new derived signal is filled from the events that are kept.
            keep_raw: How long raw events are kept, such as `"7d"` or `"forever"`.
            keep_hourly: The same for hourly rollups.
            keep_daily: The same for daily rollups.
            drop_signal: Signals to delete, with all their events.
            drop_half_life: Scores to stop keeping, such as `"view.decay.1h"`.
            rebuild: Derived signals to fill again, so that they see records that came later.
            yes: Whether to rebuild even if that loses what came from events that have expired.

        >>> db.apply_schema({"signal": [{"name": "user_view", "from": "view", "by": ["user"]}]})
        >>> db.features(["user_view.count.all"]).read(["lamp"], context={"user": 7})
        array([[2.]])
        """
        options = schema_options(schema) | {
            "keep_raw": keep_raw,
            "keep_hourly": keep_hourly,
            "keep_daily": keep_daily,
            "drop_signal": drop_signal,
            "drop_half_life": drop_half_life,
            "rebuild": rebuild,
            "yes": yes,
        }
        self._handle.change_schema(options)

    def schema(self) -> dict[str, Any]:
        """Give the schema, as a dict that `apply_schema` takes.

        >>> [signal["name"] for signal in db.schema()["signal"]]
        ['click', 'view']
        """
        schema: dict[str, Any] = json.loads(self._handle.schema())
        schema.setdefault("signal", [])
        return schema

    def write(
        self,
        signal: str,
        entity: Entity,
        *,
        time: Time | None = None,
        weight: float = 1.0,
        id: Entity | None = None,
        fields: Fields | None = None,
    ) -> Written:
        """Write one event, of a signal that the schema has. Every thread sees it once this returns.

        Args:
            time: When it happened. By default it is now.
            id: Of events that share signal, entity and id, the first counts, so a retry is safe.
            fields: Numbers, texts, bools, times and lists. The keys of a nested dict are joined with dots.

        >>> db.write("click", "lamp", id="c-1", fields={"user": 42})
        Written(new=1, duplicates=0)
        """
        event = {
            "signal": signal,
            "entity": entity,
            "time": time,
            "weight": weight,
            "id": id,
            "fields": fields,
        }
        return Written(*self._handle.write(event))

    def write_batch(self, events: Iterable[Mapping[str, object]]) -> Written:
        """Write all of the events or none. Each is a dict of the arguments of `write`.

        >>> db.write_batch({"signal": "view", "entity": item} for item in ["lamp", 42])
        Written(new=2, duplicates=0)
        """
        if isinstance(events, Mapping | str) or hasattr(events, "__arrow_c_stream__"):
            raise InputTypeError(
                f"events must be a list of dicts, not {type(events).__name__}; "
                "write takes one event, and import_events a frame or a file"
            )
        return Written(*self._handle.write_batch(events))

    def import_events(
        self,
        data: Data | Iterable[Data],
        *,
        time: Names | None = None,
        entity: Names | None = None,
        signal: str | None = None,
        signal_name: str | None = None,
        weight: str | None = None,
        id: Names | None = None,
        no_id: bool = False,
        kind: str = "item",
        rename_signals: Mapping[str, str] | None = None,
        again: bool = False,
        only_new: bool = False,
        replace: bool = False,
        tz: str | None = None,
        time_format: str | None = None,
        where: str | None = None,
        types: Types | None = None,
        skip_bad: bool = False,
        columns: Sequence[str] | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        decimal: Literal["point", "comma"] | None = None,
    ) -> ImportReport:
        """Add rows as events, and any signals that they need, as `tidal import` does.

        Every row is checked before any is written. Data that has been imported adds nothing, so a
        call that was interrupted can be repeated. A column that is not named is found by its usual
        names, and the columns with no role become fields.

        Args:
            data: A frame of pandas, Polars or pyarrow, a DuckDB relation, the path of a file or a
                folder, or a list of those. A pandas index counts as a column if it has a name.
            time: The column of times, or a list of one of dates and one of times of day.
            entity: The column of entities, or a list to join with `|`.
            signal: The column of signals.
            signal_name: One signal for every row, in place of a column.
            weight: The column of weights.
            id: The column of event ids, or a list of columns that together are the id.
            no_id: Whether to keep a column named `event_id` as a plain field.
            kind: The kind of the entities. With `"user"`, signals are named `user_view` and so on.
            rename_signals: Words in the column of signals, each with the name of its signal.
            again: Whether to import what has been imported before, so that it counts twice.
            only_new: Whether to add only the rows that are not stored yet.
            replace: Whether to delete what is stored of the rows' signals, over the rows' span of time.
            tz: The zone of times that give none, such as `"Europe/Paris"`. By default it is UTC.
            time_format: How times are written, such as `"day-first"`, `"seconds"` or `"%d/%m/%Y"`.
            where: A condition in SQL. Only the rows that pass it are taken.
            types: Columns, each with its type: `"text"`, `"int"`, `"float"`, `"bool"` or `"time"`.
            skip_bad: Whether to leave out the rows that cannot be read, in place of refusing all.
            columns: The names of the columns, for a file that has no header.
            delimiter: What stands between a file's cells.
            encoding: A file's encoding, such as `"windows-1252"`.
            decimal: What comes before a number's fraction in a text.

        >>> import pandas as pd
        >>> log = pd.DataFrame({"day": ["2024-02-01"], "sku": ["lamp"], "paid": [19.5]})
        >>> db.import_events(log, time="day", signal_name="buy", weight="paid").signals
        {'buy': 1}
        """
        options: dict[str, object] = {
            "time": time,
            "entity": entity,
            "signal": signal,
            "signal_name": signal_name,
            "weight": weight,
            "id": id,
            "no_id": no_id,
            "kind": kind,
            "rename_signals": rename_signals,
            "again": again,
            "only_new": only_new,
            "replace": replace,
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
        report, roles = self._handle.import_events(_frames.sources(data), options)
        return _reports.import_report(json.loads(report) | {"roles": roles})

    def put(
        self,
        data: Data,
        *,
        entity: Names,
        kind: str = "item",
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
    ) -> PutReport:
        """Insert or replace a record for each entity, as `tidal put` does.

        Args:
            data: A frame of pandas, Polars or pyarrow, a DuckDB relation, or a path.
            entity: The column of entities, or a list to join with `|`. The others become fields.
            time: A column of times, with which each row is a version that holds from its time.
                The other keywords are as for `import_events`.

        >>> import polars as pl
        >>> db.put(pl.DataFrame({"sku": ["lamp", "sofa"], "price": [18, 400]}), entity="sku")
        PutReport(records=2, versions=0, inserted=1, replaced=1, skipped=0)
        """
        options: dict[str, object] = {
            "entity": entity,
            "kind": kind,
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
        report = self._handle.put(_frames.source(data), options)
        return _reports.build(PutReport, json.loads(report))

    def put_record(
        self, entity: Entity, fields: Fields, *, kind: str = "item", time: Time | None = None
    ) -> None:
        """Insert one record, or replace all its fields. With a time, it holds from then.

        >>> db.put_record("sofa", {"price": 400, "rooms": ["lounge", "study"]})
        >>> db.record("sofa")
        {'price': 400, 'rooms': '["lounge","study"]'}
        """
        self._handle.put_record({"entity": entity, "fields": fields, "kind": kind, "time": time})

    def record(self, entity: Entity, *, kind: str = "item") -> dict[str, Any] | None:
        """Give the fields of an entity's record, if it has one. A list comes back as JSON text.

        >>> db.record("lamp")
        {'price': 20}
        """
        return self._handle.record({"entity": entity, "kind": kind})

    def delete_record(self, entity: Entity, *, kind: str = "item") -> bool:
        """Delete an entity's record, and say whether it had one. Its events stay.

        >>> db.delete_record("lamp")
        True
        """
        return self._handle.delete_record({"entity": entity, "kind": kind})

    def features(self, names: Iterable[str]) -> Features:
        """Prepare features, to be read for candidates or joined to rows.

        >>> features = db.features(["view.count.all", "click.count.all", "item.price"])
        >>> features.read(["lamp", "desk"])
        array([[ 2.,  1., 20.],
               [ 1.,  0., nan]])
        """
        return Features(self._handle, {"names": names})

    def top(
        self,
        feature: str,
        n: int = 10,
        *,
        at: Time | None = None,
        where: str | None = None,
        exclude: Entities | None = None,
        context: Fields | None = None,
        timeout: Seconds | None = None,
    ) -> Table:
        """List the entities with the highest value of a feature, as `tidal top` does.

        Args:
            at: The time to read at. By default it is now.
            where: A condition in SQL on the entity's record, such as `"price < 500"`.
            exclude: Entities to leave out.
            context: What a derived signal's keys need. The parts that it lacks are listed.
            timeout: How long it may take.

        >>> db.top("view.count.7d", n=1, at="latest").to_dicts()
        [{'entity': 'lamp', 'view.count.7d': 2.0}]
        """
        options: dict[str, object] = {
            "feature": feature,
            "n": n,
            "at": at,
            "where": where,
            "exclude": exclude,
            "context": context,
            "timeout": timeout,
        }
        return Table(self._handle.top(options))

    def history(
        self,
        entity: Entity,
        signal: str,
        *,
        by: Literal["hour", "day", "week"] = "day",
        start: Time | None = None,
        end: Time | None = None,
        tz: str | None = None,
        context: Fields | None = None,
    ) -> Table:
        """Give one series' count and sum in each bucket that has events, as `tidal history` does.

        Args:
            start: A time in the first bucket.
            end: A time in the last bucket.
            tz: The zone whose hours, days or weeks they are. By default it is UTC.
            context: What a derived signal's keys need besides the entity.

        >>> db.history("lamp", "view")
        time                  count  sum
        --------------------  -----  ---
        2024-01-15T00:00:00Z      1    1
        2024-01-16T00:00:00Z      1    1
        (2 rows)
        """
        options: dict[str, object] = {
            "entity": entity,
            "signal": signal,
            "by": by,
            "start": start,
            "end": end,
            "tz": tz,
            "context": context,
        }
        return Table(self._handle.history(options))

    def events(
        self,
        entity: Entity | None = None,
        signal: str | None = None,
        *,
        start: Time | None = None,
        end: Time | None = None,
    ) -> Table:
        """Give every raw event that is kept, in no order, or those of one series, oldest first.

        Args:
            start: For one series, the earliest time.
            end: For one series, the latest time, which is included.

        >>> db.events().columns
        ['time', 'signal', 'entity', 'weight', 'user']
        >>> len(db.events("lamp", "view", start="2024-01-16"))
        1
        """
        options: dict[str, object] = {
            "entity": entity,
            "signal": signal,
            "start": start,
            "end": end,
        }
        if all(value is None for value in options.values()):
            return Table(self._handle.all_events())
        if entity is None or signal is None:
            raise InputError(
                "give both an entity and a signal, or no argument; sql selects any other events"
            )
        return Table(self._handle.events(options))

    def sql(
        self,
        query: str,
        params: Sequence[object] = (),
        *,
        scan: bool = False,
        view: str | None = None,
        timeout: Seconds | None = None,
    ) -> Table:
        """Run one statement on the tables `events` and `records`, or on views, as `tidal sql` does.

        Args:
            params: A value for each `?`, or for `$1`, `$2` and so on. None is ever read as SQL.
            scan: Whether to read the table's own rows, and neither a view nor a rollup.
            view: A view to answer from, even if it has outlived events.
            timeout: How long it may take.

        >>> db.sql("SELECT count(*) AS views FROM events WHERE signal = ?", ["view"]).to_dicts()
        [{'views': 3}]
        """
        options: dict[str, object] = {
            "query": query,
            "params": params,
            "scan": scan,
            "view": view,
            "timeout": timeout,
        }
        return Table(self._handle.sql(options))

    def views(self) -> Table:
        """List the materialized views, which `sql` creates and drops.

        >>> _ = db.sql("CREATE MATERIALIZED VIEW seen AS SELECT user, count(*) FROM events GROUP BY 1")
        >>> [view["name"] for view in db.views().to_dicts()]
        ['seen']
        """
        return self.sql("SHOW VIEWS")

    def erase(
        self, entities: Entity | Entities, *, kind: str = "item", compact: bool = True
    ) -> EraseReport:
        """Erase one entity or many, with their events, records and keys, as `tidal erase` does.

        Args:
            compact: Whether to rewrite the store at once, so that their bytes are gone. That takes
                time in proportion to the whole database. Otherwise later merges remove them.

        >>> db.erase(["desk", "lamp"]).erased
        2
        """
        is_many = isinstance(entities, Iterable) and not isinstance(entities, str | bytes)
        options: dict[str, object] = {
            "entities": entities if is_many else [entities],
            "kind": kind,
            "compact": compact,
        }
        return _reports.build(EraseReport, json.loads(self._handle.erase(options)))

    def backup(self, destination: Path) -> None:
        """Copy the database to a folder that is missing or empty, while writes go on.

        A server takes only a plain name, for a folder within its own `--backups`.

        >>> db.backup("copy.tidal")
        """
        self._handle.backup({"destination": destination})

    def stats(self) -> Stats:
        """Say what the database holds.

        >>> db.stats().signals["view"].events
        3
        """
        return _reports.stats(json.loads(self._handle.stats()))

    def flush(self) -> None:
        """Wait until every earlier write is durable, as it may not be with `durability="batched"`."""
        self._handle.flush()

    def checkpoint(self) -> None:
        """Store all that has been written, and empty the log. This happens in the background too."""
        self._handle.checkpoint()

    def close(self) -> None:
        """Release the folder or the connections, and stop the long calls of other threads.

        Closing again does nothing. A database that is still open at exit is closed then.
        """
        self._handle.close()

    @property
    def closed(self) -> bool:
        """Whether it has been closed."""
        return self._handle.closed

    def __enter__(self) -> Self:
        """Give the database, which the end of the block closes."""
        return self

    def __exit__(self, *_: object) -> None:
        """Close the database."""
        self.close()

    def __repr__(self) -> str:
        """Show where it is."""
        state = ", closed" if self.closed else ""
        return f"<tidal.Database {self._handle.location!r}{state}>"

    def __reduce__(self) -> NoReturn:
        """Refuse to be pickled."""
        raise InputTypeError(
            "a Database cannot be pickled; run `tidal serve`, and call tidal.connect in each process"
        )
