"""Telling apart the three ways to give a schema."""

import datetime
import json
import os
from collections.abc import Mapping

from tidal._errors import InputError, wrong_type


def schema_options(schema: object) -> dict[str, object]:
    """Give the native module's option for a schema: `schema_path`, `schema_toml` or `schema_json`."""
    if schema is None:
        return {}
    if isinstance(schema, Mapping):
        try:
            return {"schema_json": json.dumps(schema, default=_plain, allow_nan=False)}
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"schema: {error}") from error
    if isinstance(schema, str) and _is_toml(schema):
        return {"schema_toml": schema}
    if isinstance(schema, str | os.PathLike):
        return {"schema_path": schema}
    raise wrong_type("schema", "a path, TOML text or a dict", schema)


def _is_toml(text: str) -> bool:
    # Any schema that says something has an `=`. A path seldom has, and then the file settles it.
    return "\n" in text or ("=" in text and not os.path.exists(text) and not text.endswith(".toml"))


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    raise TypeError(f'{value!r} has no place in it; write a span as a text, such as "7d"')
