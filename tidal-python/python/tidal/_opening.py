"""Opening a folder, connecting to a server, and closing what is still open at exit."""

import atexit
import weakref
from typing import Literal

from tidal import _native
from tidal._database import Database
from tidal._errors import wrong_type
from tidal._progress import Progress
from tidal._types import Path, Schema, Seconds

_handles: weakref.WeakSet[_native.Handle] = weakref.WeakSet()


def open(
    path: Path,
    *,
    schema: Schema | None = None,
    create: bool = True,
    durability: Literal["sync", "batched"] = "sync",
    memory_budget: int | None = None,
    query_memory: int | None = None,
    cache: int | None = None,
    preload: bool = False,
    dedup: Literal["id", "content"] = "id",
    dedup_capacity: int | None = None,
    max_future: Seconds | None = None,
    checkpoint_interval: Seconds = 30,
    checkpoint_log: int = 32,
    progress: bool | None = None,
) -> Database:
    """Open the database in a folder, which one handle can have at a time.

    A new database keeps every event for ever, unless a schema that is applied before its first
    event says otherwise. Sizes are in MiB, as on the command line, and spans are seconds or timedeltas.

    Args:
        path: The folder, or `":memory:"` for a database that is gone once it is closed.
        schema: A schema to apply, as by `Database.apply_schema`.
        create: Whether to create the database if there is none.
        durability: With `"batched"` a write returns before it is synced, so a power cut can lose it.
        memory_budget: The most memory for series. By default there is no limit.
        query_memory: The most memory for each query or join, past which it spills. By default 256.
        cache: The memory for blocks read from disk. By default 32.
        preload: Whether to load every series now, so that no first read waits for the disk.
        dedup: With `"content"`, events with no id that are equal in everything count once.
        dedup_capacity: How many event ids are remembered. It is stored, and at first 1,000,000.
        max_future: How far past the clock an event's time may be. By default 5 minutes.
        checkpoint_interval: The longest time between checkpoints.
        checkpoint_log: The most log between checkpoints.
        progress: Whether long calls show progress. By default they do on a terminal and in a notebook.

    >>> with tidal.open("shop.tidal", durability="batched", memory_budget=512) as shop:
    ...     shop.import_events("events.csv").events
    4
    """
    options: dict[str, object] = {
        "path": path,
        "create": create,
        "durability": durability,
        "memory_budget": memory_budget,
        "query_memory": query_memory,
        "cache": cache,
        "preload": preload,
        "dedup": dedup,
        "dedup_capacity": dedup_capacity,
        "max_future": max_future,
        "checkpoint_interval": checkpoint_interval,
        "checkpoint_log": checkpoint_log,
    }
    handle = _native.open(options, _progress(progress))
    _handles.add(handle)
    db = Database(handle)
    if schema is not None:
        try:
            db.apply_schema(schema)
        except BaseException:
            db.close()
            raise
    return db


def connect(
    url: str,
    *,
    token: str | None = None,
    progress: bool | None = None,
) -> Database:
    """Connect to `tidal serve`. The database has the same calls as one that is opened.

    Any number of processes can connect, and the handle goes on working after a fork. Paths of data
    and of schemas are read here, and sent.

    Args:
        url: The server's address, such as `http://127.0.0.1:7411`.
        token: The text of the server's `--token-file`, if it has one.
        progress: As for `open`.

    >>> with tidal.connect(url) as served:
    ...     served.sql("SELECT count(*) AS n FROM events").to_dicts()
    [{'n': 0}]
    """
    options: dict[str, object] = {"url": url, "token": token}
    handle = _native.connect(options, _progress(progress))
    _handles.add(handle)
    return Database(handle)


def _progress(wanted: object) -> Progress:
    if wanted is not None and not isinstance(wanted, bool):
        raise wrong_type("progress", "True, False or None", wanted)
    return Progress(wanted)


@atexit.register
def _close_all() -> None:
    """Close while the interpreter is whole, since a call's thread may still be reading a frame."""
    failures = []
    for handle in list(_handles):
        try:
            handle.close_at_exit()
        except Exception as failure:
            failures.append(failure)
    if failures:
        raise failures[0]
