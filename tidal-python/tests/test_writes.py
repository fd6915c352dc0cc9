import enum
import math
import time
import uuid
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

import tidal
from support import SCHEMA, count, day, rows


class Size(enum.IntEnum):
    LARGE = 3


def test_a_write_keeps_all_its_parts(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA)
    for expected in (tidal.Written(1, 0), tidal.Written(0, 1)):
        written = db.write("view", "lamp", time=day(2), weight=2.5, id=9, fields={"user": 42})
        assert written == expected
    assert db.events("lamp", "view").to_dicts() == [
        {
            "time": day(2),
            "signal": "view",
            "entity": "lamp",
            "weight": 2.5,
            "event_id": "9",
            "user": 42,
        }
    ]


def test_an_id_is_its_digits_or_its_text(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA)
    key = uuid.UUID(int=5)
    ids = [
        42,
        "42",
        np.uint8(42),
        42.0,
        -7,
        "-7",
        2**64 - 1,
        2**64,
        Size.LARGE,
        key,
        "é",
        b"\xc3\xa9",
    ]
    db.write_batch({"signal": "view", "entity": entity} for entity in ids)
    assert dict(rows(db.top("view.count.all"))) == {
        "42": 4,
        "-7": 2,
        "18446744073709551615": 1,
        "18446744073709551616": 1,
        "3": 1,
        str(key): 1,
        "é": 2,
    }


def test_each_type_of_field_keeps_its_meaning(db: tidal.Database) -> None:
    cases: dict[str, tuple[Any, Any]] = {
        "bool": (np.True_, True),
        "int": (np.int16(-3), -3),
        "huge": (2**70, str(2**70)),
        "float32": (np.float32(0.1), 0.1),
        "decimal": (Decimal("19.99"), 19.99),
        "infinity": (math.inf, math.inf),
        "none": (None, None),
        "na": (pd.NA, None),
        "nat": (pd.NaT, None),
        "date": (date(2024, 1, 2), day(2)),
        "span": (timedelta(minutes=1.5), 90.0),
        "list": (["é", np.int64(1), None, math.nan], '["é",1,null,null]'),
        "array": (np.array([1, 2]), "[1,2]"),
        "set": ({"b", "a"}, '["a","b"]'),
    }
    db.put_record(1, {name: given for name, (given, _) in cases.items()} | {"a": {"b": {"c": 1}}})
    expected = {name: stored for name, (_, stored) in cases.items()} | {"a.b.c": 1}
    record = db.record(1)
    assert record == expected
    assert {name: type(value) for name, value in record.items()} == {
        name: type(value) for name, value in expected.items()
    }


def test_each_type_of_time_is_the_same_instant(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA)
    times = [
        day(2),
        datetime(2024, 1, 2, 9, tzinfo=timezone(timedelta(hours=9))),
        date(2024, 1, 2),
        pd.Timestamp("2024-01-02"),
        pd.Timestamp("2024-01-02 01:00", tz="Europe/Paris"),
        np.datetime64("2024-01-02"),
        "2024-01-02",
        "2024-01-01T19:00:00-05:00",
        1_704_153_600,
        1_704_153_600.0,
    ]
    db.write_batch({"signal": "view", "entity": 1, "time": given} for given in times)
    assert rows(db.sql("SELECT time, count(*) FROM events GROUP BY 1")) == [(day(2), len(times))]

    exact = pd.Timestamp("2024-01-03 00:00:00.123456789", tz="UTC")
    db.write_batch(
        {"signal": "view", "entity": 2, "time": t} for t in (exact, exact.to_datetime64())
    )
    assert db.events(2, "view").to_pandas()["time"].tolist() == [exact, exact]


def test_a_naive_datetime_is_utc_with_a_warning_where_it_could_be_local(
    db: tidal.Database, monkeypatch: pytest.MonkeyPatch
) -> None:
    db.apply_schema(SCHEMA)
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "UTC")
            time.tzset()
            db.write("view", 1, time=datetime(2024, 1, 2))
            patch.setenv("TZ", "JST-9")
            time.tzset()
            with pytest.warns(tidal.TidalWarning, match="no zone is read as UTC") as caught:
                db.write("view", 1, time=datetime(2024, 1, 2))
    finally:
        time.tzset()
    assert caught[0].filename == __file__
    assert rows(db.sql("SELECT time FROM events")) == [(day(2),), (day(2),)]


def endless_dict() -> dict[str, Any]:
    fields: dict[str, Any] = {}
    fields["a"] = fields
    return fields


def endless_list() -> list[Any]:
    items: list[Any] = []
    items.append(items)
    return items


BAD_EVENTS: list[tuple[dict[str, Any], type[Exception], str]] = [
    ({"entity": True}, TypeError, "entity: it must be a whole number or a text, not bool"),
    ({"entity": None}, TypeError, "entity is missing"),
    ({"entity": math.nan}, ValueError, "entity: it is missing"),
    ({"entity": 1.5}, ValueError, "entity: 1.5 is not a whole number"),
    ({"entity": 2.1e18}, ValueError, "entity: .* has been through a float"),
    ({"entity": 10**5000}, ValueError, "entity: it has too many digits"),
    ({"entity": "\ud800"}, ValueError, "entity: it has a lone surrogate"),
    ({"entity": "x" * 2000}, ValueError, "the entity"),
    ({"signal": "veiw"}, ValueError, 'unknown signal "veiw"'),
    ({"signal": 5}, TypeError, "signal: it must be a text, not int"),
    ({"weight": math.nan}, ValueError, "weight"),
    ({"weight": 10**400}, ValueError, "weight: it is not a number that a float can hold"),
    ({"weight": "2"}, TypeError, "weight: it must be a number, not str"),
    ({"time": "soon"}, ValueError, "time: it is not a time"),
    ({"time": pd.NaT}, ValueError, "time: it is not a time"),
    ({"time": datetime.max.replace(tzinfo=UTC)}, ValueError, "time: .* years 1678 to 2261"),
    ({"time": np.datetime64("9999-01-01")}, ValueError, "time: .* years 1678 to 2261"),
    ({"time": True}, TypeError, "time: it must be a datetime"),
    ({"fields": [1]}, TypeError, "fields: it must be a dict, not list"),
    ({"fields": {1: 1}}, TypeError, "fields: a key: it must be a text, not int"),
    ({"fields": {"x": object()}}, TypeError, 'fields: "x": it must be .* not object'),
    ({"fields": {"a.b": 1, "a": {"b": 2}}}, ValueError, 'gives "a.b" twice'),
    ({"fields": endless_dict()}, ValueError, "nested deeper"),
    ({"fields": {"x": endless_list()}}, ValueError, "nested too deeply"),
    ({"wieght": 2}, ValueError, 'unknown key "wieght"'),
]


def test_a_bad_event_is_named_and_its_batch_is_not_written(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA)
    good = {"signal": "view", "entity": 1}
    for change, builtin, message in BAD_EVENTS:
        with pytest.raises(builtin, match=f"index 1.*{message}") as caught:
            db.write_batch([good, good | change])
        assert isinstance(caught.value, tidal.InputError)
    with pytest.raises(tidal.InputTypeError, match="import_events"):
        db.write_batch(pd.DataFrame([good]))
    assert count(db) == 0


def test_records_have_kinds_and_versions(db: tidal.Database) -> None:
    db.put_record("lamp", {"price": 20}, time=day(1))
    db.put_record("lamp", {"price": 18}, time=day(10))
    db.put_record("lamp", {"age": 31}, kind="user")
    price = db.features(["item.price"])
    assert [price.read(["lamp"], at=day(number))[0, 0] for number in (5, 15)] == [20, 18]

    assert [db.delete_record("lamp"), db.delete_record("lamp")] == [True, False]
    assert db.record("lamp") is None
    assert db.record("lamp", kind="user") == {"age": 31}


def test_an_erasure_takes_one_entity_or_many(shop: tidal.Database) -> None:
    assert shop.erase("lamp") == tidal.EraseReport(erased=1, mentions=None)
    assert shop.record("lamp") is None
    assert rows(shop.sql("SELECT entity FROM events")) == [("desk",)]
    with pytest.warns(tidal.TidalWarning, match='there is no item "sofa"'):
        assert shop.erase(np.array(["desk", "sofa"]), compact=False).erased == 1
    assert count(shop) == 0


def test_an_erasure_says_which_events_still_name_a_user(shop: tidal.Database) -> None:
    shop.put_record(7, {"age": 31}, kind="user")
    with pytest.warns(tidal.TidalWarning, match="DELETE FROM events"):
        report = shop.erase(7, kind="user")
    assert rows(shop.sql(f"DELETE FROM events WHERE {report.mentions}")) == [(3,)]


def test_a_backup_opens(shop: tidal.Database, way: str, tmp_path: Path) -> None:
    copy = tmp_path / "backups" / "copy"
    destination = copy if way == "open" else "copy"
    shop.backup(destination)
    with tidal.open(copy, create=False) as opened:
        assert count(opened) == 4
    with pytest.raises(tidal.InputError, match="not empty"):
        shop.backup(destination)


def test_stats_follow_a_checkpoint(shop: tidal.Database) -> None:
    shop.flush()
    shop.checkpoint()
    stats = shop.stats()
    view = stats.signals["view"]
    assert (view.events, view.stored_series) == (3, 2)
    assert (view.oldest, view.newest) == (day(15, 12), day(16, 12))
    assert (stats.records, stats.log_bytes, stats.failure) == (1, 0, None)
    assert stats.tiers["raw"].events == 4
