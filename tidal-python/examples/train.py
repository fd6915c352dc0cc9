"""Load a log into Tidal, join features to it, and train a ranker for serve.py."""

import argparse
from pathlib import Path

import lightgbm
import numpy as np
import polars as pl
from numpy.typing import ArrayLike

import tidal
from films import Log, read_ranklens, simulate

SCHEMA = Path(__file__).with_name("schema.toml")

FILM_FEATURES = [
    "show.count.all",
    "click.count.all",
    "click.per.show.all",
    "item.vote_avg",
    "item.vote_cnt",
    "item.popularity",
    "item.budget",
    "item.runtime",
    "item.release_date",
]
PERSONAL_FEATURES = [
    f"{key}_{signal}.count.all"
    for key in ["user", "seen", "genre", "actor", "tag", "director"]
    for signal in ["show", "click"]
]
FEATURES = FILM_FEATURES + PERSONAL_FEATURES


def load(db: tidal.Database, log: Log) -> None:
    db.apply_schema(SCHEMA)
    # Records go first, because an event takes its keys from the record that its film has then.
    db.put(log.films, entity="item")
    db.import_events(log.shows, signal_name="show")
    db.import_events(log.clicks, signal_name="click")


def training_rows(db: tidal.Database, log: Log) -> pl.DataFrame:
    """Give each film shown, with its features and whether it was `clicked`.

    A row has the time of its ranking, never of its click. The join reads strictly before that
    time, so no row sees the shows or the clicks of its own ranking.
    """
    clicked = log.clicks.select("ranking", "item", clicked=True).unique()
    labels = log.shows.join(clicked, on=["ranking", "item"], how="left", maintain_order="left")
    labels = labels.with_columns(pl.col("clicked").fill_null(False))
    rows: pl.DataFrame = db.features(FEATURES).join(labels).to_polars()
    return rows


def split(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Give the first 80% of rankings to train on, and the rest to test on."""
    rankings = rows["ranking"].unique(maintain_order=True)
    is_early = pl.col("ranking").is_in(rankings.head(len(rankings) * 4 // 5).implode())
    return rows.filter(is_early), rows.filter(~is_early)


def fit(rows: pl.DataFrame, names: list[str]) -> lightgbm.Booster:
    """Train a model of clicks. It keeps the features' names, so serving needs no second list."""
    data = lightgbm.Dataset(rows[names].to_numpy(), rows["clicked"].to_numpy(), feature_name=names)
    # One thread is enough for a log of this size, and gives the same model on every run.
    settings = {"objective": "binary", "num_threads": 1, "force_col_wise": True, "verbosity": -1}
    return lightgbm.train(settings, data, num_boost_round=150)


def ndcg(rows: pl.DataFrame, scores: ArrayLike) -> float:
    """Give the mean NDCG@10 of the rankings that have a click. Ties keep the order shown."""

    def gain(order: str) -> pl.Expr:
        place = pl.col(order).rank("ordinal", descending=True)
        return (pl.col("clicked") / (place + 1).log(2)).filter(place <= 10).sum()

    scored = rows.select("ranking", pl.col("clicked").cast(pl.Float64), score=np.asarray(scores))
    gains = scored.group_by("ranking").agg(found=gain("score"), best=gain("clicked"))
    mean = (pl.col("found") / pl.col("best")).mean()
    return float(gains.filter(pl.col("best") > 0).select(mean).item())


def evaluate(model: lightgbm.Booster, rows: pl.DataFrame) -> float:
    return ndcg(rows, np.asarray(model.predict(rows[model.feature_name()].to_numpy())))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new folder for the database and the model")
    parser.add_argument("--ranklens", type=Path, help="a folder of the RankLens files to train on")
    arguments = parser.parse_args()
    try:
        log = read_ranklens(arguments.ranklens) if arguments.ranklens else simulate()
        # An old folder may hold another log, whose users and films have the same numbers.
        arguments.folder.mkdir(parents=True)
    except OSError as error:
        parser.error(str(error))

    with tidal.open(arguments.folder / "films.tidal") as db:
        load(db, log)
        early, late = split(training_rows(db, log))
    model = fit(early, FEATURES)
    model.save_model(arguments.folder / "model.txt")

    print(f"NDCG@10, after training on {len(early):,} rows and testing on {len(late):,}")
    print(f"{ndcg(late, np.zeros(len(late))):.3f}  the order shown")
    print(f"{evaluate(fit(early, FILM_FEATURES), late):.3f}  the film's features")
    print(f"{evaluate(model, late):.3f}  those and the personal features")


if __name__ == "__main__":
    main()
