"""Notes, which the command prints and Python raises as warnings."""

import inspect
import warnings


class TidalWarning(UserWarning):
    """Something had to be guessed, was left out, or may mislead.

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=tidal.TidalWarning):
    ...     features = db.features(["item.no_such_field"])
    """

    __module__ = "tidal"


def warn(note: str) -> None:
    """Warn at the nearest line that is outside this package."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
        level += 1
    warnings.warn(note, TidalWarning, stacklevel=level)
