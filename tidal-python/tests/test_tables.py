import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import polars as pl
import pyarrow as pa
import pytest

import tidal
from support import SCHEMA, day, run_python, views


def test_every_library_takes_a_table_any_number_of_times(shop: tidal.Database) -> None:
    top = shop.top("view.count.all")
    expected = {"entity": ["lamp", "desk"], "view.count.all": [2, 1]}
    assert top.to_arrow().to_pydict() == pa.table(top).to_pydict() == expected
    assert top.to_polars().to_dict(as_series=False) == expected
    assert top.to_pandas().to_dict("list") == expected
    assert pa.schema(top).names == top.columns == list(expected)
    self_join = "SELECT count(*) FROM top AS a, top AS b WHERE a.entity <> b.entity"
    assert duckdb.sql(self_join).fetchall() == [(2,)]


def test_an_empty_table_keeps_its_columns(shop: tidal.Database) -> None:
    with pytest.warns(tidal.TidalWarning, match="has no view events"):
        empty = shop.history("sofa", "view")
    assert list(empty.to_pandas().columns) == empty.to_polars().columns == ["time", "count", "sum"]
    nothing = shop.sql("DROP MATERIALIZED VIEW IF EXISTS absent")
    assert nothing.to_pandas().shape == nothing.to_polars().shape == (0, 0)
    assert repr(nothing) == "(0 rows)"


def test_pandas_rounds_no_integer_for_a_null(db: tidal.Database) -> None:
    db.apply_schema(SCHEMA)
    db.write("view", 1, time=day(1), fields={"user": 2**53 + 1, "paid": True})
    db.write("view", 2, time=day(2))
    frame = db.sql("SELECT time, user, paid FROM events ORDER BY time").to_pandas()
    assert frame.dtypes.astype(str).tolist() == ["datetime64[ns, UTC]", "Int64", "boolean"]
    assert frame["user"][0] == 2**53 + 1


def test_a_users_text_stays_text(db: tidal.Database) -> None:
    db.put_record(1, {"note": "<script>\x1b[2J", "price": 0.1 + 0.2})
    db.put_record(2, {"note": "灯" + "x" * 50, "price": 1e-12})
    table = db.sql('SELECT note AS "<b>", price FROM records ORDER BY entity')
    assert repr(table).splitlines() == [
        "<b>                                             price",
        "-----------------------------------------  ----------",
        "<script>\\x1b[2J                                   0.3",
        "灯xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx...  1.0000e-12",
        "(2 rows)",
    ]
    page = table._repr_html_()
    assert "<th>&lt;b&gt;</th>" in page
    assert "<td>&lt;script&gt;\\x1b[2J</td>" in page


def test_a_long_table_shows_its_first_rows(db: tidal.Database) -> None:
    db.import_events(views(1500))
    lines = repr(db.events()).splitlines()
    assert (len(lines), lines[-1]) == (23, "(the first 20 of 1,500 rows)")


def test_a_name_that_arrow_cannot_carry_is_an_error(shop: tidal.Database) -> None:
    table = shop.sql('SELECT count(*) AS "a\0b" FROM events')
    with pytest.raises(tidal.InputError, match="name of the column"):
        table.to_arrow()


def unnamed_files() -> int:
    links = [Path("/proc/self/fd", name) for name in os.listdir("/proc/self/fd")]
    return sum(link.is_symlink() and os.readlink(link).endswith("(deleted)") for link in links)


def test_a_large_table_is_streamed_from_a_file_after_a_close(shop: tidal.Database) -> None:
    length = 40_000
    frame = pl.DataFrame(views(length)).with_columns(
        page=pl.format("{}" + "x" * 2000, pl.int_range(length)),
        grade=(pl.int_range(length) // 1000).cast(pl.String).cast(pl.Categorical),
    )
    joined = shop.features(["view.count.all"]).join(frame)
    shop.close()

    with ThreadPoolExecutor(3) as pool:
        for copy in pool.map(lambda _: joined.to_polars(), range(3)):
            assert copy.drop("view.count.all").equals(frame)
    before = unnamed_files()
    stream = pa.RecordBatchReader.from_stream(joined)
    joined = None
    assert sum(batch.num_rows for batch in stream) == length
    del stream
    assert unnamed_files() == before - 1


def test_duckdb_queries_all_events_in_bounded_memory(way: str, location: str) -> None:
    with getattr(tidal, way)(location) as db:
        db.apply_schema(SCHEMA)
        event = {"signal": "view", "time": day(1), "fields": {"page": "x" * 10_000}}
        for _ in range(30):
            db.write_batch(event | {"entity": item} for item in range(2000))
    program = """
        import sys, duckdb, tidal

        def peak():
            status = dict(line.split(":") for line in open("/proc/self/status"))
            return int(status["VmHWM"].split()[0]) >> 10

        duckdb.sql("SET threads = 2")
        import pyarrow.dataset
        db = getattr(tidal, sys.argv[1])(sys.argv[2])
        before = peak()
        events = db.events()
        print(*duckdb.sql("SELECT sum(length(page)) FROM events").fetchall()[0], peak() - before)
    """
    letters, mebibytes = map(int, run_python(program, way, location).stdout.split())
    assert letters == 600_000_000
    assert mebibytes < 400


def test_a_missing_package_is_named(way: str, location: str) -> None:
    program = """
        import sys
        sys.modules["pyarrow"] = None
        import tidal
        assert not {"pandas", "polars", "duckdb"} & set(sys.modules)
        import pandas, polars

        db = getattr(tidal, sys.argv[1])(sys.argv[2])
        columns = {"time": ["2024-01-01 10:00"], "item": [1]}
        db.import_events(polars.DataFrame(columns))
        print(db.events().to_polars().shape)
        for call in (db.events().to_pandas, lambda: db.import_events(pandas.DataFrame(columns))):
            try:
                call()
            except tidal.MissingPackageError as error:
                print(error)
    """
    assert run_python(program, way, location).stdout.splitlines() == [
        "(1, 4)",
        "to_pandas needs pyarrow; install it with `pip install pyarrow`",
        "reading a pandas frame needs pyarrow; install it with `pip install pyarrow`",
    ]
