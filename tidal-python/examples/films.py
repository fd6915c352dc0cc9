"""A log of the films that people were shown and those that they clicked, simulated or real."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

GENRES = ["action", "comedy", "crime", "drama", "fantasy", "horror", "romance", "western"]


@dataclass(frozen=True)
class Log:
    """A ranking is a list of films that one user was shown at one time.

    Attributes:
        films: A row for each `item`, with its `genres`, `actors`, `tags`, `director` and numbers.
        shows: The `time`, `ranking`, `user` and `item` of each film shown, in the order shown.
        clicks: The same columns for each click, which comes after its ranking.
    """

    films: pl.DataFrame
    shows: pl.DataFrame
    clicks: pl.DataFrame


def simulate(*, seed: int = 1, users: int = 40, films: int = 200, rankings: int = 800) -> Log:
    """Make a log in which people click good films, and above all those of two favourite genres."""
    random = np.random.default_rng(seed)
    quality = random.normal(size=films)
    genres = [random.choice(GENRES, 2, replace=False).tolist() for _ in range(films)]
    favourites = [set(random.choice(GENRES, 2, replace=False)) for _ in range(users)]
    catalogue = pl.DataFrame(
        {
            "item": range(films),
            "genres": genres,
            "actors": [[f"actor {n}" for n in random.integers(60, size=2)] for _ in range(films)],
            "tags": [[f"tag {n}" for n in random.integers(30, size=2)] for _ in range(films)],
            "director": [f"director {n}" for n in random.integers(25, size=films)],
            "vote_avg": (6 + quality + random.normal(size=films)).round(1),
            "vote_cnt": random.integers(10, 5000, size=films),
            "popularity": random.exponential(10, size=films).round(1),
            "budget": random.integers(1, 200, size=films) * 1_000_000,
            "runtime": random.integers(80, 180, size=films),
            "release_date": random.integers(0, 1_700_000_000, size=films),
        }
    )

    shows = []
    clicks = []
    for ranking in range(rankings):
        time = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(minutes=ranking)
        user = int(random.integers(users))
        for film in random.choice(films, 24, replace=False).tolist():
            show = {"time": time, "ranking": ranking, "user": user, "item": film}
            shows.append(show)
            liking = 0.6 * quality[film] + 2.2 * len(favourites[user].intersection(genres[film]))
            if liking + random.logistic() > 3.2:
                clicks.append(show | {"time": time + timedelta(seconds=5)})
    return Log(catalogue, pl.DataFrame(shows), pl.DataFrame(clicks))


def read_ranklens(folder: Path) -> Log:
    """Read RankLens, which Metarank collected from crowd workers and published under CC BY-SA 4.0.

    Its details of films are from TMDB. docs/ranker.md describes the three files.
    """
    time = pl.from_epoch("timestamp", "ms").alias("time")
    rankings = pl.read_ndjson(folder / "rankings.jsonl")
    shown = rankings.explode("items").with_columns(item=pl.col("items").struct.field("id"))
    columns = [time, pl.col("ranking"), pl.col("user"), pl.col("item").cast(pl.Int64)]
    return Log(
        films=pl.read_ndjson(folder / "movies.jsonl", infer_schema_length=None),
        shows=shown.select(columns).sort("time", maintain_order=True),
        clicks=pl.read_csv(folder / "clicks.csv").select(columns),
    )
