import math
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import tidal
from support import SCHEMA, day, rows

PERSONAL = {"signal": [{"name": "seen", "from": "view", "by": ["user", "entity"]}]}


def test_a_read_is_a_float64_matrix_in_c_order(shop: tidal.Database) -> None:
    features = shop.features(["view.count.all", "click.count.all", "item.price"])
    matrix = features.read(["lamp", "desk"])
    assert_array_equal(matrix, [[2, 1, 20], [1, 0, math.nan]])
    assert (type(matrix), matrix.dtype) == (np.ndarray, np.float64)
    assert matrix.flags.c_contiguous
    assert matrix.flags.writeable
    assert features.read([]).shape == features.read(np.array([])).shape == (0, 3)


def test_ids_come_in_any_container(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA)
    db.write_batch({"signal": "view", "entity": item, "weight": item} for item in (3, 1, 2))
    features = db.features(["view.sum.all"])
    ids = [3, 1, 2]
    texts = ["3", "1", "2"]
    kinds = ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", ">i8", "f8", "O", "U1", "S1"]
    containers = [
        *(np.array(ids).astype(kind) for kind in kinds),
        np.array(texts, dtype=np.dtypes.StringDType()),
        np.array([2, 0, 1, 0, 3])[::-2],
        np.frombuffer(b"\0" + np.array(ids).tobytes(), np.int64, offset=1),
        np.ma.array(ids),
        [3, "1", np.int32(2)],
        (3, 1, 2),
        iter(ids),
        dict.fromkeys(ids).keys(),
        pd.Series(ids, index=[2, 0, 1]),
        pd.Series(ids, dtype="UInt64"),
        pd.Series(texts),
        pd.Series(texts, dtype="category"),
        pd.Index(ids),
        pl.Series(ids),
        pl.Series(texts, dtype=pl.Categorical),
        pa.array(texts),
        pa.chunked_array([[3], [1, 2]]),
    ]
    for container in containers:
        assert features.read(container).tolist() == [[3], [1], [2]], container


def test_negative_and_unsigned_ids_are_those_that_were_written(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA)
    db.write("view", "-1", weight=5)
    db.write("view", 2**64 - 1, weight=7)
    features = db.features(["view.sum.all"])
    assert features.read(np.array([-1])).tolist() == [[5]]
    assert features.read(np.array([2**64 - 1], np.uint64)).tolist() == [[7]]
    assert features.read([-1, 2**64 - 1, 2**64]).tolist() == [[5], [7], [0]]


def test_a_bad_id_is_named(shop: tidal.Database) -> None:
    features = shop.features(["view.count.all"])
    cases: list[tuple[Any, str]] = [
        ("lamp", "entities: it must be a list, an array or a series of ids, not str"),
        (42, "not int"),
        (None, "not NoneType"),
        ([1, True], r"entities\[1\]: it must be a whole number or a text, not bool"),
        ([1, 2, None], r"entities\[2\]: it is missing"),
        ([[1]], r"entities\[0\]: .* not list"),
        (["\udc80"], r"entities\[0\]: it has a lone surrogate"),
        (np.array([1.0, math.nan]), r"entities\[1\]: it is missing"),
        (np.ma.array([1, 2], mask=[False, True]), r"entities\[1\]: it is missing"),
        (pd.Series([1, None], dtype="Int64"), r"entities\[1\]: it is missing"),
        (pl.Series(["a", None]), r"entities\[1\]: it is missing"),
        (np.zeros((2, 2), int), r"one dimension, but has the shape \(2, 2\)"),
        (np.array([True]), "not bool"),
        (np.array([1], np.float32), "not float32"),
        (range(10**30), "too many"),
    ]
    for entities, message in cases:
        with pytest.raises(tidal.InputError, match=message):
            features.read(entities)


def test_a_read_of_the_past_leaves_out_later_events(shop: tidal.Database) -> None:
    features = shop.features(["view.count.24h", "view.decay.24h", "view.age"])
    for at in (day(15, 18), "2024-01-15 18:00", pd.Timestamp("2024-01-15 18:00"), 1_705_341_600):
        assert features.read(["lamp"], at=at)[0] == pytest.approx([1, 2**-0.25, 6 * 3600])
    assert features.read(["lamp"], at="latest")[0, 1:] == pytest.approx([1.5, 0])
    with pytest.raises(tidal.InputError, match=r"at: .*now or latest"):
        features.read(["lamp"], at="yesterday")


def test_a_context_picks_the_keys(shop: tidal.Database) -> None:
    shop.apply_schema(PERSONAL)
    shop.put_record(7, {"age": 31}, kind="user")
    features = shop.features(["seen.count.all", "user.age"])
    for user in (7, "7", 7.0, np.uint64(7)):
        assert features.read(["lamp", "desk"], context={"user": user}).tolist() == [
            [2, 31],
            [0, 31],
        ]
    for nobody in (None, math.nan, pd.NA):
        assert_array_equal(features.read(["lamp"], context={"user": nobody}), [[0, math.nan]])
    with pytest.raises(tidal.InputError, match='needs "user" in the context'):
        features.read(["lamp"])
    with pytest.raises(tidal.InputTypeError, match="context: it must be a dict, not int"):
        features.read(["lamp"], context=7)


def test_a_list_in_a_context_is_unnested(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA + '[[signal]]\nname = "tag"\nfrom = "view"\nby = ["unnest(tags)"]')
    db.write("view", 1, fields={"tags": ["a", "b", "c"]})
    read = db.features(["tag.count.all"]).read([1], context={"tags": np.array(["a", "c", "z"])})
    assert read.tolist() == [[2]]


def test_a_read_that_may_mislead_warns_once_at_the_callers_line(shop: tidal.Database) -> None:
    features = shop.features(["view.count.1h"])
    with pytest.warns(
        tidal.TidalWarning, match='too long ago to show now; try at="latest"'
    ) as caught:
        features.read(["lamp"])
    assert caught[0].filename == __file__
    with pytest.warns(tidal.TidalWarning, match='"usr" in the context makes no difference'):
        features.read(["lamp"], context={"usr": 7}, at="latest")
    # Any warning is an error here.
    assert features.read(["lamp"]).tolist() == [[0]]


def test_bad_features_are_refused_or_noted(shop: tidal.Database) -> None:
    with pytest.raises(tidal.InputError, match="veiw"):
        shop.features(["veiw.count.1h"])
    with pytest.raises(tidal.InputTypeError, match="names: it must be a list, not str"):
        shop.features("view.count.1h")
    with pytest.warns(tidal.TidalWarning, match="no record has that field"):
        shop.features(["item.prise"])


def test_a_top_list_takes_the_commands_options(shop: tidal.Database) -> None:
    shop.apply_schema(PERSONAL)
    assert rows(shop.top("view.count.all")) == [("lamp", 2), ("desk", 1)]
    assert rows(shop.top("view.count.all", n=1, at=day(16))) == [("lamp", 1)]
    assert rows(shop.top("view.count.all", exclude=["lamp"])) == [("desk", 1)]
    assert rows(shop.top("view.count.all", where="price < 50")) == [("lamp", 2)]
    assert rows(shop.top("seen.count.all", context={"user": 8}, timeout=60)) == [("desk", 1)]
    with pytest.raises(tidal.InputError, match="n: it must be from 0"):
        shop.top("view.count.all", n=-1)


def test_a_history_takes_the_commands_options(shop: tidal.Database) -> None:
    shop.apply_schema(PERSONAL)
    assert rows(shop.history("lamp", "view")) == [(day(15), 1, 1), (day(16), 1, 1)]
    assert rows(shop.history("lamp", "view", by="hour", start=day(16))) == [(day(16, 12), 1, 1)]
    assert rows(shop.history("lamp", "view", end="2024-01-15")) == [(day(15), 1, 1)]
    assert rows(shop.history("lamp", "view", by="week", tz="Asia/Tokyo")) == [(day(14, 15), 2, 2)]
    assert rows(shop.history("desk", "seen", context={"user": 8})) == [(day(16), 1, 1)]


def test_events_are_all_or_those_of_one_series(shop: tidal.Database) -> None:
    assert len(shop.events()) == 4
    assert rows(shop.events("lamp", "view", end=day(15, 12))) == [
        (day(15, 12), "view", "lamp", 1, 7)
    ]
    with pytest.raises(tidal.InputError, match="both an entity and a signal"):
        shop.events(signal="view")


def test_parameters_are_never_read_as_sql(shop: tidal.Database) -> None:
    query = "SELECT count(*) FROM events WHERE entity = ? AND time >= ?"
    shop.write("view", 2**64 - 1, time=day(20))
    assert rows(shop.sql(query, ["lamp", day(16)])) == [(2,)]
    assert rows(shop.sql(query, ("lamp' OR 'a' = 'a", day(1)))) == [(0,)]
    assert rows(shop.sql(query, [np.uint64(2**64 - 1), day(1)])) == [(1,)]
    with pytest.raises(tidal.InputTypeError, match="params: it must be a list, not str"):
        shop.sql(query, "ab")
    with pytest.raises(tidal.InputError, match=r"line 1, column"):
        shop.sql("SELECT FROM WHERE")


def test_a_view_follows_writes(shop: tidal.Database) -> None:
    query = "SELECT user, count(*) AS n FROM events GROUP BY 1 ORDER BY 1"
    assert len(shop.sql(f"CREATE MATERIALIZED VIEW busy AS {query}")) == 0
    shop.write("view", "desk", fields={"user": 8})
    assert rows(shop.sql(query, view="busy")) == [(7, 3), (8, 2)]
    assert "busy" in repr(shop.sql(f"EXPLAIN {query}").to_dicts())
    assert "busy" not in repr(shop.sql(f"EXPLAIN {query}", scan=True).to_dicts())
    assert [view["name"] for view in shop.views().to_dicts()] == ["busy"]
