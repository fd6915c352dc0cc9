"""Ctrl-C, other threads and progress. A call is kept going by its input or by a frozen server."""

import io
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow as pa
import pytest

import tidal
from support import PATIENCE, SCHEMA, Server, count, fill_shop, views


@pytest.fixture(autouse=True)
def ctrl_c_raises() -> Iterator[None]:
    """A shell starts a background job with Ctrl-C ignored, and Python then installs no handler."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def press_ctrl_c() -> None:
    os.kill(os.getpid(), signal.SIGINT)


class Feed:
    """A stream that runs `on_start`, and goes on until `is_enough` or until it is dropped."""

    def __init__(
        self,
        on_start: Callable[[], object] = lambda: None,
        is_enough: Callable[[], bool] = lambda: False,
    ) -> None:
        self.on_start = on_start
        self.is_enough = is_enough
        self.gave_up = False

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        reader = pa.RecordBatchReader.from_batches(views(1).schema, self.batches())
        return reader.__arrow_c_stream__()

    def batches(self) -> Iterator[pa.RecordBatch]:
        (batch,) = views(100).to_batches()
        yield batch
        self.on_start()
        deadline = time.monotonic() + PATIENCE
        while not self.is_enough() and not self.gave_up:
            yield batch
            time.sleep(0.01)
            self.gave_up = time.monotonic() > deadline


@contextmanager
def ctrl_c_when(is_time: Callable[[], bool]) -> Iterator[None]:
    def watch() -> None:
        while not is_time():
            time.sleep(0.002)
        press_ctrl_c()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    yield
    thread.join()


@contextmanager
def ctrl_c_soon() -> Iterator[None]:
    timer = threading.Timer(0.3, press_ctrl_c)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


@pytest.mark.parametrize("call", ["import", "put", "join"])
def test_ctrl_c_stops_a_call_that_is_reading_its_input(shop: tidal.Database, call: str) -> None:
    calls = {
        "import": shop.import_events,
        "put": lambda data: shop.put(data, entity="item"),
        "join": shop.features(["view.count.all"]).join,
    }
    feed = Feed(on_start=press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        calls[call](feed)
    assert not feed.gave_up
    assert (count(shop), count(shop, "records")) == (4, 1)


@pytest.mark.filterwarnings("ignore::tidal.TidalWarning")
def test_an_import_that_ctrl_c_stops_can_be_repeated(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA)
    log = views(100_000)

    def written() -> int:
        return db.stats().signals["view"].events

    with ctrl_c_when(lambda: written() > 0), pytest.raises(KeyboardInterrupt):
        db.import_events(log)
    assert 0 < written() < len(log)
    db.import_events(log)
    assert count(db) == len(log)


def test_ctrl_c_stops_a_query_and_a_read(db: tidal.Database) -> None:
    db.import_events(views(20_000))
    db.write("view", 1, fields={"note": "a"})
    features = db.features(["view.decay.5h"])
    # Each of these would run for many seconds.
    slow = " + ".join([f"length(upper(lower(coalesce(note, '{'é' * 1000}'))))"] * 20)
    calls = [
        lambda: db.sql(f"DELETE FROM events WHERE {slow} > 0"),
        lambda: features.read(np.arange(2_000_000) % 1000, at="2024-01-01 03:00"),
    ]
    for call in calls:
        with ctrl_c_soon(), pytest.raises(KeyboardInterrupt) as caught:
            call()
        assert not hasattr(caught.value, "__notes__")
    assert count(db) == 20_001


def test_ctrl_c_stops_the_wait_for_a_server_that_says_nothing(server: Server) -> None:
    with tidal.connect(server.url) as db:
        fill_shop(db)
        features = db.features(["view.count.all"])
        calls = [
            lambda: features.read(["lamp"]),
            lambda: features.join(views(5)),
            lambda: db.sql("SELECT count(*) FROM events"),
            db.stats,
        ]
        with server.frozen():
            for call in calls:
                with ctrl_c_soon(), pytest.raises(KeyboardInterrupt):
                    call()
        assert features.read(["lamp"]).tolist() == [[2]]


def test_a_second_ctrl_c_leaves_a_call_that_cannot_stop(db: tidal.Database) -> None:
    pressed = threading.Semaphore(0)
    released = threading.Event()

    def interrupt(*_: object) -> None:
        pressed.release()
        raise KeyboardInterrupt

    def block() -> None:
        for _ in range(2):
            press_ctrl_c()
            pressed.acquire()
        released.wait(PATIENCE)

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            db.import_events(Feed(on_start=block))
    finally:
        signal.signal(signal.SIGINT, previous)
        released.set()
    assert caught.value.__notes__ == ["the call is still stopping, or may finish"]
    assert db.import_events(views(3)).events == count(db) == 3


def test_a_close_stops_the_call_of_another_thread(db: tidal.Database) -> None:
    started = threading.Event()
    feed = Feed(on_start=started.set)
    with ThreadPoolExecutor(1) as pool:
        importing = pool.submit(db.import_events, feed)
        started.wait()
        db.close()
        with pytest.raises(tidal.ClosedError):
            importing.result()
    assert not feed.gave_up


def test_threads_share_a_database_until_one_closes_it(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA)
    features = db.features(["view.count.all"])
    ready = threading.Barrier(5, timeout=PATIENCE)

    def work(item: int) -> None:
        for written in range(1, 10**9):
            db.write("view", item)
            assert features.read([item])[0, 0] == len(db.events(item, "view")) == written
            if written == 10:
                ready.wait()

    with ThreadPoolExecutor(4) as pool:
        workers = [pool.submit(work, item) for item in range(4)]
        ready.wait()
        db.close()
        assert [type(worker.exception()) for worker in workers] == [tidal.ClosedError] * 4


@pytest.mark.parametrize("call", ["read", "write", "sql"])
def test_a_call_lets_other_threads_run(shop: tidal.Database, call: str) -> None:
    features = shop.features(["view.count.all"])
    ids = np.arange(20_000)
    features.read(ids)
    calls: dict[str, Callable[[], object]] = {
        "read": lambda: features.read(ids),
        "write": lambda: shop.write("view", 1),
        "sql": lambda: shop.sql("SHOW VIEWS"),
    }
    go = threading.Event()
    ran = threading.Event()
    other = threading.Thread(target=lambda: go.wait() and ran.set())
    interval = sys.getswitchinterval()
    # Python now takes the GIL from no thread, so the other runs only if a call gives it up.
    sys.setswitchinterval(1000)
    try:
        other.start()
        go.set()
        for _ in range(5000):
            if not ran.is_set():
                calls[call]()
        assert ran.is_set()
    finally:
        sys.setswitchinterval(interval)
        other.join()


class Terminal(io.StringIO):
    def isatty(self) -> bool:
        return True


def for_a_second() -> Callable[[], bool]:
    end = time.monotonic() + 1
    return lambda: time.monotonic() > end


def test_a_terminal_shows_progress_and_is_left_clean(
    db: tidal.Database, monkeypatch: pytest.MonkeyPatch
) -> None:
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    db.import_events(Feed(is_enough=lambda: " s" in terminal.getvalue()))
    start, first, *_, blank, end = terminal.getvalue().split("\r")
    assert first.startswith(("reading the frame", "importing"))
    assert (start, blank.strip(), end) == ("", "", "")


@pytest.mark.parametrize(("progress", "stream"), [(None, io.StringIO), (False, Terminal)])
def test_progress_is_quiet_elsewhere_and_when_turned_off(
    way: str,
    location: str,
    monkeypatch: pytest.MonkeyPatch,
    progress: bool | None,
    stream: type[io.StringIO],
) -> None:
    stderr = stream()
    monkeypatch.setattr(sys, "stderr", stderr)
    with getattr(tidal, way)(location, progress=progress) as db:
        assert db.import_events(Feed(is_enough=for_a_second())).events > 0
    assert stderr.getvalue() == ""


def test_a_notebook_shows_progress_and_is_left_clean(
    db: tidal.Database, monkeypatch: pytest.MonkeyPatch
) -> None:
    shown: list[dict[str, Any]] = []
    output = SimpleNamespace(update=lambda bundle, raw: shown.append(bundle))
    ipython = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object()))
    display = SimpleNamespace(display=lambda bundle, raw, display_id: output)
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    db.import_events(Feed(is_enough=lambda: bool(shown)))
    assert "<progress" in shown[0]["text/html"]
    assert shown[-1] == {"text/plain": ""}
