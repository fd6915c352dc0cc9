"""Run in an environment that has only the wheel and NumPy, outside the checkout."""

import importlib.metadata
import importlib.resources
import importlib.util
import pathlib
import sys

import tidal

assert pathlib.Path(tidal.__file__).is_relative_to(sys.prefix)
assert not any(map(importlib.util.find_spec, ["pandas", "polars", "pyarrow", "duckdb"]))
assert tidal.__version__ == importlib.metadata.version("tidal-signals")
for name in ["py.typed", "_native.pyi"]:
    assert importlib.resources.files("tidal").joinpath(name).is_file()

pathlib.Path("events.csv").write_text("time,item,signal\n2024-01-15 10:00,lamp,view\n")
with tidal.open("smoke.tidal") as db:
    assert db.import_events("events.csv").events == 1
    db.write("view", "lamp")
    features = db.features(["view.count.all"])
    assert features.read(["lamp", 42]).tolist() == [[2], [0]]
    assert features.join("events.csv").to_dicts()[0]["view.count.all"] == 0
    assert repr(db.top("view.count.all")).splitlines()[2].split() == ["lamp", "2"]
print(f"tidal {tidal.__version__} works from {pathlib.Path(tidal.__file__).parent}")
