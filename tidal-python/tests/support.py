"""What the tests share: servers, a small shop, and frames of each library."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa

import tidal

# No test is timed. This only keeps one that fails from hanging.
PATIENCE = 120

SCHEMA = """
[[signal]]
name = "click"

[[signal]]
name = "view"
"""


def day(number: int, hour: int = 0) -> datetime:
    return datetime(2024, 1, number, hour, tzinfo=UTC)


def fill_shop(db: tidal.Database) -> None:
    """Write what the docstrings' examples expect."""
    db.apply_schema(SCHEMA)
    events = [("view", "lamp", 15, 7), ("view", "lamp", 16, 7), ("view", "desk", 16, 8)]
    db.write_batch(
        {"signal": name, "entity": item, "time": day(number, 12), "fields": {"user": user}}
        for name, item, number, user in [*events, ("click", "lamp", 16, 7)]
    )
    db.put_record("lamp", {"price": 20})


def command() -> str:
    path = os.environ.get("TIDAL_COMMAND")
    assert path, "set TIDAL_COMMAND to the path of the `tidal` command, which the tests serve with"
    return os.path.abspath(path)


class Server:
    """`tidal serve` on a free port of loopback."""

    def __init__(self, folder: Path, *flags: str) -> None:
        tidal.open(folder).close()
        arguments = [command(), "serve", str(folder), "--listen", "127.0.0.1:0", *flags]
        self.process = subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True)
        assert self.process.stderr is not None
        said = []
        for line in self.process.stderr:
            said.append(line)
            if line.startswith("serving "):
                break
        assert said[-1].startswith("serving "), said
        self.url = said[-1].split()[-1]
        self._reader = threading.Thread(target=self.process.stderr.read)
        self._reader.start()

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Have the server answer nothing meanwhile."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self._reader.join()
        assert self.process.stderr is not None
        self.process.stderr.close()


def to_pandas(table: pa.Table) -> pd.DataFrame:
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    return table.to_pandas(types_mapper=nullable.get)


def to_duckdb(table: pa.Table) -> duckdb.DuckDBPyRelation:
    return duckdb.connect().from_arrow(table)


LIBRARIES: dict[str, Callable[[pa.Table], Any]] = {
    "pandas": to_pandas,
    "polars": pl.DataFrame,
    "pyarrow": lambda table: table,
    "duckdb": to_duckdb,
}


def rows(table: tidal.Table) -> list[tuple[Any, ...]]:
    return [tuple(row.values()) for row in table.to_dicts()]


def count(db: tidal.Database, table: str = "events") -> int:
    return rows(db.sql(f"SELECT count(*) FROM {table}"))[0][0]


def views(length: int, start: int = 0) -> pa.Table:
    """A view each second from 2024 on, of 1,000 items in turn."""
    numbers = pl.int_range(start, start + length, eager=True)
    times = ((numbers + 1_704_067_200) * 1000).cast(pl.Datetime("ms", "UTC"))
    return pl.DataFrame({"time": times, "item": numbers % 1000, "signal": "view"}).to_arrow()


def run_python(source: str, *arguments: object) -> subprocess.CompletedProcess[str]:
    """Run a program in an interpreter of its own, which must end well and say nothing unasked."""
    program = [sys.executable, "-c", textwrap.dedent(source), *map(str, arguments)]
    result = subprocess.run(program, capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert (result.returncode, result.stderr) == (0, ""), result.stderr
    return result
