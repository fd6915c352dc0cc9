from pathlib import Path

import pytest

import tidal
from support import count, day

TOML = '[[signal]]\nname = "buy"\nhalf_lives = ["3h"]\n'


@pytest.mark.parametrize("form", ["dict", "text", "line", "path", "str"])
def test_a_schema_is_a_dict_a_text_or_a_path(db: tidal.Database, tmp_path: Path, form: str) -> None:
    path = tmp_path / "a=b"
    path.write_text(TOML)
    forms = {
        "dict": {"signal": [{"name": "buy", "half_lives": ("3h",)}]},
        "text": TOML,
        "line": 'signal = [{name = "buy", half_lives = ["3h"]}]',
        "path": path,
        "str": str(path),
    }
    db.apply_schema(forms[form])
    (signal,) = db.schema()["signal"]
    assert (signal["name"], signal["half_lives"]) == ("buy", ["3h"])


def test_the_schema_that_comes_back_can_be_applied(shop: tidal.Database) -> None:
    shop.apply_schema({"signal": [{"name": "seen", "from": "view", "by": ["user", "entity"]}]})
    with tidal.open(":memory:", schema=shop.schema()) as copy:
        assert copy.schema() == shop.schema()


def test_a_bad_schema_names_its_place_and_changes_nothing(
    db: tidal.Database, tmp_path: Path
) -> None:
    path = tmp_path / "schema.toml"
    with pytest.raises(FileNotFoundError, match=r"schema\.toml") as missing:
        db.apply_schema(path)
    assert isinstance(missing.value, tidal.Error)

    path.write_text(TOML + '[[signal]]\nname = "x"\nfrom = "buy"\nby = ["user +"]\n')
    with pytest.raises(tidal.InputError, match=r"schema\.toml: line 7"):
        db.apply_schema(path)
    with pytest.raises(tidal.InputError, match="has no place in it"):
        db.apply_schema({"signal": [{"name": object()}]})
    with pytest.raises(tidal.InputTypeError, match="a path, TOML text or a dict, not int"):
        db.apply_schema(5)
    with pytest.raises(tidal.InputError, match="keep_raw: "):
        db.apply_schema(TOML, keep_raw="a week")
    assert db.schema()["signal"] == []


def test_only_toml_is_taken_for_the_whole_schema(shop: tidal.Database) -> None:
    shop.apply_schema({"signal": [{"name": "view"}]})
    with pytest.warns(tidal.TidalWarning, match='lacks click, which stays; drop_signal="click"'):
        shop.apply_schema('[[signal]]\nname = "view"')


def test_keywords_drop_and_set_retention(shop: tidal.Database) -> None:
    shop.apply_schema(drop_signal="click", drop_half_life=["view.decay.1h"], keep_raw="3650d")
    schema = shop.schema()
    assert [signal["name"] for signal in schema["signal"]] == ["view"]
    assert schema["signal"][0]["half_lives"] == ["24h", "7d"]
    assert schema["retention"]["raw"] == "3650d"
    assert count(shop) == 3


def test_a_rebuild_sees_records_that_came_later(shop: tidal.Database) -> None:
    with pytest.warns(tidal.TidalWarning, match='rebuild="spend"'):
        shop.apply_schema({"signal": [{"name": "spend", "from": "view", "weight": "item.price"}]})
    assert shop.stats().signals["spend"].left_out["no_record"] == 1
    shop.put_record("desk", {"price": 90})
    shop.apply_schema(rebuild="spend")
    spend = shop.features(["spend.sum.all"]).read(["lamp", "desk"], at=day(20))
    assert spend.tolist() == [[40], [90]]
