"""The examples in the docstrings and in the manual's page run as they are written."""

import doctest
import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import pytest

import tidal
from support import Server

ROOT = Path(__file__).parents[2]


def docstrings() -> Iterator[tuple[str, str]]:
    yield "tidal", tidal.__doc__ or ""
    for name in tidal.__all__:
        item = getattr(tidal, name)
        if callable(item):
            yield name, item.__doc__ or ""
        if item in (tidal.Database, tidal.Features, tidal.Table):
            for member, value in inspect.getmembers(item):
                if not member.startswith("_"):
                    yield f"{name}.{member}", value.__doc__ or ""


EXAMPLES = {name: text for name, text in docstrings() if ">>>" in text}


def test_every_public_item_has_a_docstring() -> None:
    assert [name for name, text in docstrings() if not text] == []
    assert "Features.read" in EXAMPLES


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_docstrings_example(
    name: str,
    shop: tidal.Database,
    tmp_path: Path,
    monkeypatch: pytest.MonkeyPatch,
    request: pytest.FixtureRequest,
) -> None:
    monkeypatch.chdir(tmp_path)
    shop.events().to_polars().write_csv("events.csv")
    names = {"tidal": tidal, "db": shop}
    if name == "connect":
        empty = Server(tmp_path / "empty.tidal")
        request.addfinalizer(empty.stop)
        names["url"] = empty.url
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], names, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_manuals_page(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, way: str, location: str
) -> None:
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "python.md").read_text()
    source = "".join(re.findall(r"(?s)```pycon\n(.*?)```", page))
    assert 'tidal.open("shop.tidal")' in source
    source = source.replace('tidal.open("shop.tidal")', f"tidal.{way}({location!r})")
    example = doctest.DocTestParser().get_doctest(source, {}, "python.md", None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
