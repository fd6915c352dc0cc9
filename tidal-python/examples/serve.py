"""Serve the ranker that train.py made, on loopback.

POST /rankings?user=7         gives the user's ten best films, and records that they were shown
POST /clicks?user=7&film=12   records a click, which the next ranking sees
"""

import argparse
import contextlib
import json
from collections.abc import Iterable
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qsl
from wsgiref.simple_server import make_server
from wsgiref.types import StartResponse, WSGIEnvironment

import lightgbm
import numpy as np

import tidal


class App:
    """A WSGI application. Under a server with several workers, give it a `tidal.connect(url)`."""

    def __init__(self, db: tidal.Database, model: lightgbm.Booster) -> None:
        self.db = db
        self.model = model
        self.features = db.features(model.feature_name())

    def rank(self, user: str) -> list[dict[str, object]]:
        """Order the 100 most clicked films for a user, and show the first ten."""
        films = [row["entity"] for row in self.db.top("click.count.all", 100).to_dicts()]
        matrix = self.features.read(films, context={"user": user})
        scores = np.asarray(self.model.predict(matrix, num_threads=1))
        best = np.argsort(-scores, kind="stable")[:10]
        self.db.write_batch(
            {"signal": "show", "entity": films[index], "fields": {"user": user}} for index in best
        )
        return [{"film": films[index], "score": float(scores[index])} for index in best]

    def answer(self, method: str, path: str, query: dict[str, str]) -> tuple[HTTPStatus, object]:
        if path not in ("/rankings", "/clicks"):
            return HTTPStatus.NOT_FOUND, {"error": "the paths are /rankings and /clicks"}
        if method != "POST":
            return HTTPStatus.METHOD_NOT_ALLOWED, {"error": "use POST"}
        if "user" not in query:
            return HTTPStatus.BAD_REQUEST, {"error": "give a user"}
        if path == "/rankings":
            return HTTPStatus.OK, self.rank(query["user"])
        if "film" not in query:
            return HTTPStatus.BAD_REQUEST, {"error": "give a film"}
        if self.db.record(query["film"]) is None:
            return HTTPStatus.NOT_FOUND, {"error": "there is no such film"}
        self.db.write("click", query["film"], fields={"user": query["user"]})
        return HTTPStatus.OK, {}

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        query = dict(parse_qsl(environ.get("QUERY_STRING", "")))
        try:
            status, body = self.answer(environ["REQUEST_METHOD"], environ["PATH_INFO"], query)
        except tidal.InputError as error:
            status = HTTPStatus.BAD_REQUEST
            body = {"error": str(error)}
        headers = [("Content-Type", "application/json"), ("Allow", "POST")]
        start_response(f"{status.value} {status.phrase}", headers)
        return [json.dumps(body).encode() + b"\n"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="the folder that train.py made")
    parser.add_argument("--port", type=int, default=8000, help="0 takes any free port")
    arguments = parser.parse_args()
    model_file = arguments.folder / "model.txt"
    if not model_file.is_file():
        parser.error(f"there is no {model_file}; run train.py first")

    model = lightgbm.Booster(model_file=model_file)
    with (
        tidal.open(arguments.folder / "films.tidal", create=False) as db,
        make_server("127.0.0.1", arguments.port, App(db, model)) as server,
        contextlib.suppress(KeyboardInterrupt),
    ):
        print(f"serving http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    main()
