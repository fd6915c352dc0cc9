import pickle
import subprocess
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import pytest

import tidal
from support import SCHEMA, Server, command, count, day, fill_shop, rows, run_python


def test_a_new_database_keeps_everything_until_a_schema_says_otherwise(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA)
    assert db.schema()["retention"] == {"raw": "forever", "hourly": "forever", "daily": "forever"}
    db.apply_schema({"retention": {"raw": "30d"}})
    assert db.schema()["retention"]["raw"] == "30d"

    db.write("view", 1)
    with pytest.raises(tidal.InputError, match='keep_raw="7d"'):
        db.apply_schema({"retention": {"raw": "7d"}})


def test_the_command_reads_what_python_wrote(tmp_path: Path) -> None:
    with tidal.open(tmp_path / "db") as db:
        fill_shop(db)
    get = [
        command(),
        "get",
        tmp_path / "db",
        "lamp",
        "--features",
        "view.count.all",
        "--format=csv",
    ]
    assert subprocess.check_output(get, text=True) == "entity,view.count.all\nlamp,2\n"


def test_a_database_in_memory_touches_no_file(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(tmp_path)
    with tidal.open(":memory:", schema=SCHEMA) as db:
        db.write("view", 1, time=day(1))
        assert count(db) == 1
        assert db.stats().tiers["raw"].keep == "forever"
    assert list(tmp_path.iterdir()) == []


def test_settings_take_effect(tmp_path: Path) -> None:
    with tidal.open(
        tmp_path / "db", schema=SCHEMA, dedup="content", max_future=timedelta(days=2)
    ) as db:
        tomorrow = datetime.now(UTC) + timedelta(days=1)
        assert db.write("view", 1, time=tomorrow) == tidal.Written(new=1, duplicates=0)
        assert db.write("view", 1, time=tomorrow) == tidal.Written(new=0, duplicates=1)

    with tidal.open(tmp_path / "db") as db:
        assert db.stats().signals["view"].resident_series == 0
        with pytest.raises(tidal.InputError, match=r"future|clock"):
            db.write("view", 1, time=tomorrow)
    with tidal.open(tmp_path / "db", preload=True, memory_budget=64, cache=1) as db:
        assert db.stats().signals["view"].resident_series == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"durability": "fast"}, 'durability: it must be "sync" or "batched", not "fast"'),
        ({"memory_budget": 512 << 20}, "memory_budget: it is in MiB"),
        ({"query_memory": -1}, "query_memory: it must be from 0"),
        ({"cache": True}, "cache: it must be a whole number, not bool"),
        ({"max_future": float("nan")}, "max_future: it must be 0 seconds or more"),
        ({"create": False}, "is not a Tidal database: it does not exist"),
        ({"progress": "yes"}, "progress must be True, False or None"),
    ],
)
def test_a_bad_setting_creates_nothing(
    tmp_path: Path, settings: dict[str, Any], message: str
) -> None:
    with pytest.raises(tidal.InputError, match=message):
        tidal.open(tmp_path / "db", **settings)
    assert not (tmp_path / "db").exists()


def test_a_bad_place_is_refused(tmp_path: Path) -> None:
    (tmp_path / "notes.txt").touch()
    with pytest.raises(tidal.InputError, match="holds other files"):
        tidal.open(tmp_path)
    with pytest.raises(tidal.InputError, match=r"tidal\.connect"):
        tidal.open("http://127.0.0.1:1")
    with pytest.raises(tidal.InputError, match="null character"):
        tidal.open("a\0b")
    with pytest.raises(tidal.InputError, match="not a valid name"):
        tidal.open("\ud800")
    with pytest.raises(tidal.InputError, match="http://"):
        tidal.connect(str(tmp_path))


def test_a_bad_schema_leaves_the_folder_free(tmp_path: Path) -> None:
    with pytest.raises(tidal.InputError, match="nmae") as held:
        tidal.open(tmp_path / "db", schema={"signal": [{"nmae": "view"}]})
    tidal.open(tmp_path / "db").close()
    assert held.value.__traceback__ is not None


def test_a_locked_folder_names_its_server(server: Server, tmp_path: Path) -> None:
    with pytest.raises(tidal.LockedError, match=server.url):
        tidal.open(tmp_path / "served.tidal")


def test_a_dropped_handle_frees_its_folder_once_its_features_are_gone(tmp_path: Path) -> None:
    features = tidal.open(tmp_path / "db", schema=SCHEMA).features(["view.count.all"])
    assert features.read([1]).tolist() == [[0]]
    with pytest.raises(tidal.LockedError):
        tidal.open(tmp_path / "db")
    del features
    tidal.open(tmp_path / "db").close()


def test_a_server_may_need_a_token(tmp_path: Path) -> None:
    (tmp_path / "token").write_text("a-token-that-is-long-enough\n")
    server = Server(tmp_path / "db", "--token-file", str(tmp_path / "token"))
    try:
        with pytest.raises(tidal.InputError, match="token"):
            tidal.connect(server.url)
        with tidal.connect(server.url, token="a-token-that-is-long-enough") as db:
            assert count(db) == 0
            assert "long-enough" not in repr(db)
    finally:
        server.stop()


def test_a_server_that_is_gone_is_worth_a_retry(server: Server) -> None:
    with tidal.connect(server.url) as db:
        server.stop()
        with pytest.raises(tidal.RetryError, match=server.url.removeprefix("http://")):
            db.stats()


def test_every_call_fails_after_a_close(shop: tidal.Database, tmp_path: Path) -> None:
    features = shop.features(["view.count.all"])
    table = shop.sql("SELECT count(*) FROM events")
    shop.close()
    shop.close()
    calls: list[Callable[[], object]] = [
        lambda: features.read([1]),
        lambda: features.join(table),
        lambda: shop.write("view", 1),
        lambda: shop.import_events(table),
        lambda: shop.sql("SHOW VIEWS"),
        lambda: shop.backup(tmp_path / "copy"),
        shop.stats,
        shop.schema,
        shop.flush,
    ]
    for call in calls:
        with pytest.raises(tidal.ClosedError, match="the database is closed"):
            call()
    assert shop.closed
    assert repr(shop).endswith(", closed>")
    assert rows(table) == [(4,)]


def test_an_exit_closes_what_is_open(tmp_path: Path) -> None:
    program = """
        import sys, tidal
        db = tidal.open(sys.argv[1], schema={"signal": [{"name": "view"}]}, durability="batched")
        db.write("view", 1)
        stream = db.events().__arrow_c_stream__()
    """
    run_python(program, tmp_path / "db")
    with tidal.open(tmp_path / "db") as db:
        assert (count(db), db.stats().log_bytes) == (1, 0)


def test_an_exit_stops_the_calls_of_daemon_threads(way: str, location: str) -> None:
    program = """
        import contextlib, itertools, sys, threading, pyarrow as pa, tidal
        db = getattr(tidal, sys.argv[1])(sys.argv[2])
        db.apply_schema({"signal": [{"name": "view"}]})
        features = db.features(["view.count.all"])
        batch = pa.record_batch({"time": ["2024-01-01"] * 100, "item": range(100)})
        started = threading.Event()

        def batches():
            while True:
                started.set()
                yield batch

        def load():
            with contextlib.suppress(tidal.ClosedError):
                db.import_events(pa.RecordBatchReader.from_batches(batch.schema, batches()))

        def read():
            with contextlib.suppress(tidal.ClosedError):
                while True:
                    features.read([1, 2, 3])

        for work in (load, read):
            threading.Thread(target=work, daemon=True).start()
        started.wait()
        print("leaving")
    """
    assert run_python(program, way, location).stdout == "leaving\n"


def test_handles_say_why_they_cannot_be_pickled(shop: tidal.Database) -> None:
    for handle in (shop, shop.features(["view.age"]), shop.views()):
        with pytest.raises(tidal.InputTypeError, match="cannot be pickled"):
            pickle.dumps(handle)


def test_errors_can_cross_processes() -> None:
    classes = [getattr(tidal, name) for name in tidal.__all__ if name.endswith("Error")]
    assert len(classes) > 10
    for error_class in classes:
        error = error_class("why")
        error.row = 3
        copy = pickle.loads(pickle.dumps(error))
        assert isinstance(copy, tidal.Error)
        assert (type(copy), str(copy), copy.row) == (error_class, "why", 3)
