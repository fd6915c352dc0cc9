"""Tidal is an embedded database for the signals that ranking runs on.

Write events, then read decay scores and windowed counts for many candidates at once: now, to
serve a model, or as they stood at any time in the past, to train one.

>>> import tidal
>>> with tidal.open(":memory:", schema={"signal": [{"name": "view"}]}) as db:
...     _ = db.write("view", "sku-9")
...     db.features(["view.count.1h"]).read(["sku-9", 42])
array([[1.],
       [0.]])

Start at `open` or `connect`. Both give a `Database`.
"""

from tidal._database import Database
from tidal._errors import (
    ClosedError,
    Error,
    FileError,
    ForkError,
    InputError,
    InputTypeError,
    InternalError,
    LockedError,
    MissingFileError,
    MissingPackageError,
    ReopenError,
    RepairError,
    RetryError,
)
from tidal._features import Features
from tidal._native import __version__
from tidal._notes import TidalWarning
from tidal._opening import connect, open
from tidal._reports import (
    EraseReport,
    ImportReport,
    PutReport,
    SignalStats,
    Stats,
    TierStats,
    Written,
)
from tidal._table import Table

__all__ = [
    "ClosedError",
    "Database",
    "EraseReport",
    "Error",
    "Features",
    "FileError",
    "ForkError",
    "ImportReport",
    "InputError",
    "InputTypeError",
    "InternalError",
    "LockedError",
    "MissingFileError",
    "MissingPackageError",
    "PutReport",
    "ReopenError",
    "RepairError",
    "RetryError",
    "SignalStats",
    "Stats",
    "Table",
    "TidalWarning",
    "TierStats",
    "Written",
    "__version__",
    "connect",
    "open",
]
