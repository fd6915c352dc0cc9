"""The optional packages, which are imported only by the calls that need them."""

import importlib
import sys
from typing import Any

from tidal._errors import MissingPackageError


def require(package: str, purpose: str) -> Any:
    """Import a package, or say how to get it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        message = f"{purpose} needs {package}; install it with `pip install {package}`"
        raise MissingPackageError(message) from error


def is_instance(value: object, package: str, class_name: str) -> bool:
    """Tell whether a value is of a package's class. It cannot be until that package is imported."""
    wanted = getattr(sys.modules.get(package), class_name, None)
    return wanted is not None and isinstance(value, wanted)
