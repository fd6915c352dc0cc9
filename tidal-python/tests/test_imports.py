from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import tidal
from support import count, day, rows, views

FrameOf = Callable[..., Any]


def test_a_frame_keeps_its_meaning(db: tidal.Database, frame_of: FrameOf) -> None:
    frame = frame_of(
        time=pa.array([day(1), day(2), day(3)], pa.timestamp("us", "Asia/Tokyo")),
        item=pa.array([2**64 - 1, 2**53 + 1, 7], pa.uint64()),
        signal=pa.array(["view", "buy", "view"]).dictionary_encode(),
        user=pa.array([2**53 + 1, None, -1]),
        tags=pa.array([["a", "b"], [], None]),
        paid=pa.array([True, None, False]),
    )
    report = db.import_events(frame)
    assert (report.events, report.signals) == (3, {"view": 2, "buy": 1})
    assert (report.oldest, report.newest) == (day(1), day(3))
    assert "entity from item" in report.roles
    assert rows(db.sql("SELECT time, signal, entity, user, tags, paid FROM events ORDER BY 1")) == [
        (day(1), "view", "18446744073709551615", 2**53 + 1, '["a","b"]', True),
        (day(2), "buy", "9007199254740993", None, "[]", None),
        (day(3), "view", "7", -1, None, False),
    ]


def test_a_time_with_no_zone_is_in_the_one_given(db: tidal.Database, frame_of: FrameOf) -> None:
    db.import_events(frame_of(time=[datetime(2024, 1, 2, 9)], item=[1]), tz="Asia/Tokyo")
    assert rows(db.sql("SELECT time FROM events")) == [(day(2),)]


def test_a_bad_cell_is_named_and_nothing_is_written(db: tidal.Database, frame_of: FrameOf) -> None:
    frame = frame_of(time=[day(1)] * 3, item=[1, 2, 3], paid=["1", "2", "lots"])
    with pytest.raises(
        tidal.InputError, match=r'(?s)row 3: column "paid".*skip_bad=True'
    ) as caught:
        db.import_events(frame, weight="paid")
    assert (caught.value.file, caught.value.column, caught.value.row) == ("the frame", "paid", 3)
    assert count(db) == 0


def test_records_come_from_a_frame(db: tidal.Database, frame_of: FrameOf) -> None:
    frame = frame_of(id=[1, 2], age=[31, None], likes=[["jazz"], ["folk", "pop"]])
    report = db.put(frame, entity="id", kind="user")
    assert report == tidal.PutReport(records=2, versions=0, inserted=2, replaced=0, skipped=0)
    assert db.record(1, kind="user") == {"age": 31, "likes": '["jazz"]'}
    assert db.record(2, kind="user") == {"likes": '["folk","pop"]'}


def test_a_put_with_times_makes_versions(db: tidal.Database) -> None:
    prices = pl.DataFrame({"sku": "lamp", "since": [day(10), day(1)], "price": [18, 20]})
    assert db.put(prices.lazy(), entity="sku", time="since").versions == 2
    assert db.features(["item.price"]).read(["lamp"], at=day(5)).tolist() == [[20]]


def test_only_a_named_index_is_a_column(db: tidal.Database) -> None:
    frame = pd.DataFrame({"time": [day(1), day(2)], "item": [5, 6], 0: "x"}, index=[9, 4])
    db.import_events(
        frame.set_index("time", append=True).set_index("item", append=True, drop=False)
    )
    assert db.events().columns == ["time", "signal", "entity", "weight", "0"]
    assert rows(db.sql("SELECT time, entity FROM events ORDER BY 1")) == [
        (day(1), "5"),
        (day(2), "6"),
    ]


def test_a_pandas_column_may_mix_whole_numbers_and_texts(db: tidal.Database) -> None:
    db.import_events(pd.DataFrame({"time": day(1), "item": [42, "sku-9", 2**70]}))
    assert set(rows(db.sql("SELECT entity FROM events"))) == {("42",), ("sku-9",), (str(2**70),)}


@pytest.mark.parametrize("bad", [object(), "\ud800", 1j])
def test_a_pandas_cell_that_arrow_cannot_hold_is_named(db: tidal.Database, bad: object) -> None:
    cells = pd.Series(["a", None, "b", bad, "c"], dtype=object)
    with pytest.raises(tidal.InputTypeError, match='row 4: column "note"') as caught:
        db.import_events(pd.DataFrame({"time": day(1), "item": 1, "note": cells}))
    assert (caught.value.column, caught.value.row) == ("note", 4)
    assert count(db) == 0


def test_a_column_may_be_all_null(db: tidal.Database, frame_of: FrameOf) -> None:
    db.put(frame_of(id=[1], nothing=[None], tags=[[]], inner=[{"x": None}]), entity="id")
    assert db.record(1) == {"tags": "[]"}


@pytest.mark.parametrize("dtype", [pl.Object, pl.Int128])
def test_a_polars_type_that_arrow_lacks_is_named(db: tidal.Database, dtype: Any) -> None:
    frame = pl.DataFrame({"time": [day(1)], "item": pl.Series([1], dtype=dtype)})
    with pytest.raises(tidal.InputTypeError, match=f'column "item" holds {dtype}'):
        db.import_events(frame)


def test_what_is_no_table_is_refused(db: tidal.Database, tmp_path: Path) -> None:
    for data in (None, 5, {"time": [1]}, [{"time": 1}], pl.Series([1]), pa.chunked_array([[1]])):
        with pytest.raises(tidal.InputTypeError):
            db.import_events(data)
    with pytest.raises(tidal.InputError, match="empty list"):
        db.import_events([])
    with pytest.raises(tidal.MissingFileError, match=r"absent\.csv"):
        db.import_events(tmp_path / "absent.csv")


def test_a_stream_that_fails_writes_nothing(db: tidal.Database) -> None:
    def batches() -> Iterator[pa.RecordBatch]:
        yield from views(10).to_batches()
        raise ConnectionError("the warehouse went away")

    with pytest.raises(tidal.Error, match="the warehouse went away"):
        db.import_events(pa.RecordBatchReader.from_batches(views(1).schema, batches()))
    assert count(db) == 0


@pytest.mark.parametrize("form", ["list", "glob", "folder"])
def test_several_files_are_one_import(db: tidal.Database, tmp_path: Path, form: str) -> None:
    folder = tmp_path / "logs"
    folder.mkdir()
    (folder / "a.csv").write_text("time,item\n2024-01-01 10:00,1\n")
    pl.DataFrame({"time": [day(2)], "item": [2]}).write_parquet(folder / "b.parquet")
    forms = {
        "list": [str(folder / "a.csv"), folder / "b.parquet"],
        "glob": folder.glob("*"),
        "folder": folder,
    }
    assert db.import_events(forms[form]).events == 2


def test_a_refusal_leaves_a_duckdb_connection_free(db: tidal.Database) -> None:
    connection = duckdb.connect()
    relation = connection.sql("SELECT TIMESTAMP '2024-01-01 10:00' AS at, range FROM range(3000)")
    with pytest.raises(tidal.InputError, match="union"):
        db.import_events([relation, relation])
    # A notebook keeps the last exception, and with it every frame of its traceback.
    with pytest.raises(tidal.InputError, match="tz: ") as _early:
        db.import_events(relation, tz="Mars")
    with pytest.raises(tidal.InputError, match="time=") as _late:
        db.import_events(relation)
    assert db.import_events(relation.union(relation), time="at", entity="range").events == 6000


def test_a_relation_over_the_database_itself_can_be_imported(shop: tidal.Database) -> None:
    seen = shop.events()  # noqa: F841 (DuckDB finds it by its name.)
    relation = duckdb.sql("SELECT time, entity FROM seen WHERE signal = 'view'")
    assert shop.import_events(relation, signal_name="copy").signals == {"copy": 3}


def test_the_same_rows_count_once_unless_asked(db: tidal.Database) -> None:
    assert db.import_events(views(10)).events == 10
    with pytest.warns(tidal.TidalWarning, match="again=True") as caught:
        assert db.import_events(views(10)).events == 0
    assert caught[0].filename == __file__
    assert db.import_events(views(10), again=True).events == 10


@pytest.mark.filterwarnings("ignore::tidal.TidalWarning")
def test_only_new_and_replace_mend_an_overlap(db: tidal.Database) -> None:
    db.import_events(views(10))
    assert db.import_events(views(10, start=5), only_new=True).events == 5
    assert db.import_events(views(15).take([0, 14]), replace=True).events == 2
    assert count(db) == 2


@pytest.mark.filterwarnings("ignore::tidal.TidalWarning")
def test_every_option_reaches_the_import(db: tidal.Database, tmp_path: Path) -> None:
    lines = [
        "01/02/2024~10:00~fr~7~payé~1.200~007~a~1",
        "01/02/2024~10:00~fr~7~payé~1.200~007~a~1",
        "01/02/2024~11:00~de~8~payé~5~008~b~1",
        "never~12:00~fr~9~payé~5~009~c~1",
    ]
    path = tmp_path / "orders.txt"
    path.write_bytes("\n".join(lines).encode("cp1252"))
    report = db.import_events(
        path,
        columns=["day", "hour", "shop", "till", "what", "paid", "code", "order", "line"],
        delimiter="~",
        encoding="windows-1252",
        decimal="comma",
        time=["day", "hour"],
        time_format="day-first",
        tz="+02:00",
        entity=["shop", "till"],
        kind="till",
        signal="what",
        rename_signals={"payé": "sale"},
        weight="paid",
        id=["order", "line"],
        types={"code": "int"},
        where="shop = 'fr'",
        skip_bad=True,
    )
    assert (report.events, report.duplicates, report.skipped) == (1, 1, 1)
    assert rows(db.sql("SELECT time, signal, entity, weight, code FROM events")) == [
        (day(1, 8).replace(month=2), "till_sale", "fr|7", 1200, 7)
    ]


def test_no_id_keeps_the_column_as_a_field(db: tidal.Database) -> None:
    frame = pl.DataFrame({"time": [day(1), day(2)], "item": 1, "event_id": 1})
    assert db.import_events(frame, no_id=True).events == 2


def test_messages_spell_options_as_keywords(db: tidal.Database) -> None:
    with pytest.raises(tidal.InputError, match=r"name it with time=\.\.\."):
        db.import_events(pl.DataFrame({"when": [day(1)], "item": [1]}))
    with pytest.raises(tidal.InputError, match='time_format="day-first"'):
        db.import_events(pl.DataFrame({"time": ["01/02/2024"], "item": [1]}))
    with pytest.raises(tidal.InputError, match=r'rename_signals=\{"点击": "NAME"\}'):
        db.import_events(pl.DataFrame({"time": [day(1)], "item": [1], "signal": ["点击"]}))
    with pytest.raises(tidal.InputError, match='types: "a": give text, int, float, bool or time'):
        db.import_events(views(1), types={"a": "integer"})
    with pytest.raises(tidal.InputTypeError, match="again: it must be True or False, not str"):
        db.import_events(views(1), again="no")
