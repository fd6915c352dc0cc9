from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import polars.testing
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import tidal
from support import SCHEMA, day, rows


def test_a_join_keeps_rows_order_and_types(
    shop: tidal.Database, frame_of: Callable[..., Any]
) -> None:
    frame = frame_of(
        time=pa.array([day(17), day(15, 12), day(16)], pa.timestamp("us", "Asia/Tokyo")),
        item=pa.array(["desk", "lamp", "lamp"]).dictionary_encode(),
        request=pa.array([2**64 - 1, None, 0], pa.uint64()),
        tags=pa.array([["a"], None, []]),
    )
    joined = shop.features(["view.count.all", "item.price"]).join(frame).to_arrow()
    assert joined["view.count.all"].to_pylist() == [1, 0, 1]
    assert joined["item.price"].to_pylist() == [None, 20, 20]
    given = pa.table(frame).replace_schema_metadata()
    assert joined.select(given.column_names).equals(given)


def test_a_polars_frame_comes_back_as_it_was(shop: tidal.Database) -> None:
    frame = pl.DataFrame(
        {
            "time": pl.Series([day(17), day(16)]).dt.convert_time_zone("Europe/Paris"),
            "item": pl.Series(["lamp", "desk"], dtype=pl.Categorical),
            "grade": pl.Series(["b", "a"], dtype=pl.Enum(["a", "b", "c"])),
            "nested": [{"x": 1}, {"x": None}],
        }
    )
    joined = shop.features(["view.count.all"]).join(frame)
    expected = frame.with_columns(pl.Series("view.count.all", [2.0, 0.0]))
    polars.testing.assert_frame_equal(joined.to_polars(), expected)
    assert joined.to_pandas()["item"].tolist() == ["lamp", "desk"]


@pytest.mark.parametrize("index", [[30, 10, 10], pd.Index(["c", "a", "b"], name="request")])
def test_a_pandas_frame_keeps_its_index_and_dtypes(shop: tidal.Database, index: Any) -> None:
    frame = pd.DataFrame(
        {
            "time": [day(17), day(15), day(16)],
            "item": pd.Categorical(
                ["lamp", "desk", "lamp"], ["sofa", "lamp", "desk"], ordered=True
            ),
            "label": pd.array([1, 0, 1], dtype="Int8"),
            5: ["a", 2, "c"],
        },
        index=index,
    )
    expected = frame.assign(**{"view.count.all": [2.0, 0.0, 1.0]})
    features = shop.features(["view.count.all"])
    joined = features.join(frame)
    with pytest.warns(tidal.TidalWarning, match="1 row"):
        some = features.join(frame, where="label = 1")
    frame.iloc[0, 2] = 0

    pd.testing.assert_frame_equal(joined.to_pandas(), expected)
    pd.testing.assert_frame_equal(some.to_pandas(), expected.iloc[[0, 2]])
    named = [] if frame.index.name is None else ["request"]
    assert (
        some.columns == joined.columns == [*named, "time", "item", "label", "5", "view.count.all"]
    )


def test_a_bad_row_is_named_or_left_out(shop: tidal.Database) -> None:
    frame = pd.DataFrame({"time": ["2024-01-17 10:00", "soon", "2024-01-16 10:00"], "item": "lamp"})
    features = shop.features(["view.count.all"])
    with pytest.raises(tidal.InputError) as caught:
        features.join(frame)
    assert (caught.value.column, caught.value.row) == ("time", 2)
    with pytest.warns(tidal.TidalWarning, match="soon"):
        joined = features.join(frame, skip_bad=True).to_pandas()
    assert joined["view.count.all"].to_dict() == {0: 2, 2: 1}


def test_each_row_is_its_own_context(shop: tidal.Database, tmp_path: Path) -> None:
    shop.apply_schema({"signal": [{"name": "seen", "from": "view", "by": ["user", "entity"]}]})
    path = tmp_path / "labels.csv"
    path.write_text("asked,thing,buyer\n2024-01-17 10:00,lamp,7\n2024-01-17 10:00,lamp,8\n")
    features = shop.features(["seen.count.all"])
    joined = features.join(path, time="asked", entity={"item": "thing", "user": "buyer"})
    assert [row[1:] for row in rows(joined)] == [("lamp", 7, 2), ("lamp", 8, 0)]


def test_a_join_gives_what_a_read_gave_at_the_time(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA + '[[signal]]\nname = "seen"\nfrom = "view"\nby = ["user", "entity"]')
    names = ["view.decay.1h", "seen.count.24h", "click.per.view.24h", "view.age"]
    features = db.features(names)
    random = np.random.default_rng(1)
    log = pd.DataFrame(
        {
            "time": pd.date_range(day(1), periods=40, freq="17min"),
            "item": random.integers(4, size=40),
            "user": random.integers(3, size=40),
            "signal": random.choice(["view", "view", "click"], size=40),
        }
    )
    served = []
    for row in log.itertuples():
        served.append(features.read([row.item], context={"user": row.user}, at=row.time)[0])
        db.write(row.signal, row.item, time=row.time, fields={"user": row.user})

    trained = features.join(log).to_pandas()[features.names].to_numpy()
    assert np.nanmax(trained, axis=0).min() > 0
    np.testing.assert_allclose(trained, served, rtol=1e-9)


def test_an_empty_frame_joins(shop: tidal.Database) -> None:
    frame = pd.DataFrame({"time": [day(17)], "item": ["lamp"]}).iloc[:0]
    joined = shop.features(["view.count.all"]).join(frame).to_pandas()
    assert_array_equal(joined.columns, ["time", "item", "view.count.all"])
    assert len(joined) == 0
