"""The ranker in `examples` and its guide, on the simulated log and on RankLens."""

import json
import math
import os
import re
import shutil
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import lightgbm
import numpy as np
import polars as pl
import pytest

import films
import tidal
import train
from support import PATIENCE, run_python

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "tidal-python" / "examples"


def run(script: str, *arguments: object) -> subprocess.CompletedProcess[str]:
    program = [sys.executable, str(EXAMPLES / script), *map(str, arguments)]
    return subprocess.run(program, capture_output=True, text=True, timeout=PATIENCE, check=False)


@dataclass
class Trained:
    folder: Path
    output: str


@pytest.fixture(scope="module")
def trained(tmp_path_factory: pytest.TempPathFactory) -> Trained:
    folder = tmp_path_factory.mktemp("example") / "ranker"
    result = run("train.py", folder)
    assert (result.returncode, result.stderr) == (0, "")
    return Trained(folder, result.stdout)


@pytest.fixture
def app(trained: Trained, tmp_path: Path) -> Iterator[str]:
    """The address of serve.py, which has a copy of the trained folder."""
    folder = shutil.copytree(trained.folder, tmp_path / "served")
    program = [sys.executable, str(EXAMPLES / "serve.py"), str(folder), "--port", "0"]
    with subprocess.Popen(program, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            line = process.stdout.readline()
            assert line.startswith("serving http://127.0.0.1:")
            yield line.strip().removeprefix("serving http://")
        finally:
            process.kill()


def ask(address: str, target: str, method: str = "POST") -> tuple[int, Any]:
    connection = HTTPConnection(address, timeout=PATIENCE)
    try:
        connection.request(method, target)
        with connection.getresponse() as response:
            return response.status, json.load(response)
    finally:
        connection.close()


def best_by_a_join(db: tidal.Database, model: lightgbm.Booster, user: int) -> list[dict[str, Any]]:
    """Work out the app's answer as training would, with neither `top` nor `read`."""
    candidates = db.sql(
        "SELECT entity AS film, count(*) AS clicks FROM events WHERE signal = 'click' GROUP BY 1"
    ).to_polars()
    number = pl.col("film").cast(pl.Int64)
    candidates = candidates.sort("clicks", number, descending=[True, False]).head(100)
    rows = candidates.with_columns(user=user, time=datetime.now(UTC))
    joined = db.features(train.FEATURES).join(rows, entity="film").to_polars()
    scored = rows.select("film", score=model.predict(joined[train.FEATURES].to_numpy()))
    return scored.sort("score", descending=True, maintain_order=True).head(10).to_dicts()


def replay(log: films.Log) -> np.ndarray:
    """Write the log as a service would, and read each ranking's features live before it is shown."""
    events = pl.concat(
        [
            log.shows.with_columns(signal=pl.lit("show")),
            log.clicks.with_columns(signal=pl.lit("click")),
        ]
    )
    events = events.sort("time").select("signal", "time", entity="item", fields=pl.struct("user"))
    waiting = deque(events.iter_rows(named=True))
    rankings = log.shows.group_by("time", "user", "ranking", maintain_order=True).agg("item")
    matrices = []
    with tidal.open(":memory:", schema=train.SCHEMA) as db:
        db.put(log.films, entity="item")
        features = db.features(train.FEATURES)
        for time, user, _, items in rankings.iter_rows():
            due = []
            while waiting[0]["time"] < time:
                due.append(waiting.popleft())
            if due:
                db.write_batch(due)
            matrices.append(features.read(items, context={"user": user}))
    return np.vstack(matrices)


def test_ndcg_counts_ten_places_of_the_rankings_that_have_a_click() -> None:
    clicked = [False, True, *[False] * 9, True, False, False]
    rows = pl.DataFrame({"ranking": [1] * 12 + [2] * 2, "clicked": clicked})
    second = 1 / math.log2(3)
    assert train.ndcg(rows, np.zeros(14)) == pytest.approx(second / (1 + second))
    assert train.ndcg(rows, np.arange(14)) == pytest.approx(1 / (1 + second))
    assert train.ndcg(rows, np.array(clicked, dtype=float)) == pytest.approx(1)


def test_personal_features_beat_the_films_own_and_the_order_shown(trained: Trained) -> None:
    assert "training on 15,360 rows and testing on 3,840" in trained.output
    shown, impersonal, personal = map(float, re.findall(r"(?m)^0\.\d+", trained.output))
    assert shown < impersonal
    assert impersonal + 0.2 < personal


def test_replaying_the_log_gives_the_training_matrix(trained: Trained) -> None:
    log = films.simulate()
    with tidal.open(trained.folder / "films.tidal") as db:
        matrix = train.training_rows(db, log)[train.FEATURES].to_numpy()
    assert (matrix.std(axis=0) > 0).all()
    np.testing.assert_array_equal(replay(log), matrix)


def test_the_app_gives_the_models_order_and_sees_what_it_records(
    app: str, trained: Trained, tmp_path: Path
) -> None:
    model = lightgbm.Booster(model_file=trained.folder / "model.txt")
    assert model.feature_name() == train.FEATURES
    with tidal.open(shutil.copytree(trained.folder / "films.tidal", tmp_path / "twin")) as twin:
        first = best_by_a_join(twin, model, 7)
        assert ask(app, "/rankings?user=7") == (200, first)
        assert first != best_by_a_join(twin, model, 8)

        liked = first[-1]["film"]
        assert ask(app, f"/clicks?user=7&film={liked}") == (200, {})
        for row in first:
            twin.write("show", row["film"], fields={"user": 7})
        twin.write("click", liked, fields={"user": 7})
        second = best_by_a_join(twin, model, 7)
        assert ask(app, "/rankings?user=7") == (200, second)
        assert second != first


def test_the_app_refuses_bad_requests_and_serves_a_stranger(app: str) -> None:
    assert ask(app, "/rankings") == (400, {"error": "give a user"})
    assert ask(app, "/clicks?user=7") == (400, {"error": "give a film"})
    assert ask(app, "/clicks?user=7&film=999") == (404, {"error": "there is no such film"})
    assert ask(app, "/rankings?user=7", "GET") == (405, {"error": "use POST"})
    assert ask(app, "/")[0] == 404
    status, ranking = ask(app, "/rankings?user=ann")
    assert (status, len(ranking)) == (200, 10)


def test_the_scripts_refuse_the_wrong_folder(trained: Trained, tmp_path: Path) -> None:
    used = run("train.py", trained.folder)
    assert (used.returncode, "File exists" in used.stderr) == (2, True)
    empty = run("serve.py", tmp_path)
    assert (empty.returncode, "run train.py first" in empty.stderr) == (2, True)


@pytest.mark.parametrize("page", ["docs/ranker.md", "README.md"])
def test_a_pages_first_python_block_prints_what_it_says(
    page: str, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(ROOT)
    source = re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text())[0]
    said = re.findall(r"(?m)^print\(.*\)  # (.*)$", source)
    assert said
    assert run_python(source).stdout.splitlines() == said


@pytest.fixture(scope="module")
def ranklens() -> films.Log:
    folder = os.environ.get("TIDAL_DATA")
    assert folder, "set TIDAL_DATA to the folder of real files, or give pytest -k 'not ranklens'"
    return films.read_ranklens(Path(folder) / "ranklens")


@pytest.fixture(scope="module")
def ranklens_rows(ranklens: films.Log, tmp_path_factory: pytest.TempPathFactory) -> pl.DataFrame:
    with tidal.open(tmp_path_factory.mktemp("ranklens") / "films.tidal") as db:
        with pytest.warns(tidal.TidalWarning, match="(693|96) events found no record"):
            train.load(db, ranklens)
        return train.training_rows(db, ranklens)


@pytest.fixture(scope="module")
def replaying(ranklens: films.Log) -> Iterator[Future[np.ndarray]]:
    """The replay takes as long as the import and the join, so it runs beside them."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(replay, ranklens)


@pytest.mark.usefixtures("replaying")
def test_the_ndcg_on_ranklens(ranklens_rows: pl.DataFrame) -> None:
    assert (len(ranklens_rows), ranklens_rows["clicked"].sum()) == (235_200, 46_125)
    early, late = train.split(ranklens_rows)
    assert (early["ranking"].n_unique(), late["ranking"].n_unique()) == (7_840, 1_960)
    assert train.ndcg(late, np.zeros(len(late))) == pytest.approx(0.379, abs=0.0005)
    assert train.evaluate(train.fit(early, train.FEATURES), late) >= 0.61


def test_replaying_ranklens_gives_the_training_matrix(
    replaying: Future[np.ndarray], ranklens_rows: pl.DataFrame
) -> None:
    np.testing.assert_array_equal(replaying.result(), ranklens_rows[train.FEATURES].to_numpy())
