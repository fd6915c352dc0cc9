"""Every test that takes `db` or `shop` runs twice: on `tidal.open`, and on `tidal.connect`."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pytest

import tidal
from support import LIBRARIES, Server, fill_shop


@pytest.fixture
def server(tmp_path: Path) -> Iterator[Server]:
    (tmp_path / "backups").mkdir()
    started = Server(tmp_path / "served.tidal", "--backups", str(tmp_path / "backups"))
    yield started
    started.stop()


@pytest.fixture(params=["open", "connect"])
def way(request: pytest.FixtureRequest) -> str:
    return request.param


@pytest.fixture
def location(way: str, request: pytest.FixtureRequest, tmp_path: Path) -> str:
    if way == "open":
        return str(tmp_path / "opened.tidal")
    return request.getfixturevalue("server").url


@pytest.fixture
def db(way: str, location: str) -> Iterator[tidal.Database]:
    with getattr(tidal, way)(location) as database:
        yield database


@pytest.fixture
def shop(db: tidal.Database) -> tidal.Database:
    fill_shop(db)
    return db


@pytest.fixture(params=LIBRARIES)
def frame_of(request: pytest.FixtureRequest) -> Callable[..., Any]:
    """Makes a frame of each library in turn, from pyarrow columns."""
    return lambda **columns: LIBRARIES[request.param](pa.table(columns))
