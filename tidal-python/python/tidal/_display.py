"""Showing the first rows of a table, as text and as HTML. A user's text stays text in both."""

import html
import unicodedata
from dataclasses import dataclass

MAX_CELL = 40
MAX_COLUMNS = 20


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would otherwise obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


@dataclass(frozen=True)
class Column:
    """A column's name, and the text of its first cells."""

    name: str
    is_number: bool
    cells: list[str | None]


def as_text(columns: list[Column], rows: int) -> str:
    """Lay the columns out under their names, with numbers to the right."""
    padded = []
    for column in columns[:MAX_COLUMNS]:
        texts = [printable(column.name), *map(_cell, column.cells)]
        width = max(map(_width, texts))
        texts.insert(1, "-" * width)
        padded.append([_pad(text, width, to_right=column.is_number) for text in texts])
    lines = ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
    return "\n".join([*lines, f"({_summary(columns, rows)})"])


def as_html(columns: list[Column], rows: int) -> str:
    """Make an HTML table of the columns."""
    shown = columns[:MAX_COLUMNS]
    header = "".join(f"<th>{html.escape(printable(column.name))}</th>" for column in shown)
    body = []
    for cells in zip(*(column.cells for column in shown), strict=True):
        tags = "".join(f"<td>{html.escape(_cell(cell))}</td>" for cell in cells)
        body.append(f"<tr>{tags}</tr>")
    # These classes keep a notebook from typesetting the text between two dollar signs.
    return (
        '<div class="tex2jax_ignore mathjax_ignore"><table class="dataframe">'
        f"<thead><tr>{header}</tr></thead><tbody>{''.join(body)}</tbody></table>"
        f"<small>{_summary(columns, rows)}</small></div>"
    )


def _summary(columns: list[Column], rows: int) -> str:
    shown = len(columns[0].cells) if columns else 0
    summary = "1 row" if rows == 1 else f"{rows:,} rows"
    if shown < rows:
        summary = f"the first {shown} of {summary}"
    if len(columns) > MAX_COLUMNS:
        summary += f", and the first {MAX_COLUMNS} of {len(columns):,} columns"
    return summary


def _cell(cell: str | None) -> str:
    if cell is None:
        return "null"
    text = printable(cell[: MAX_CELL + 1])
    return text if len(text) <= MAX_CELL else text[: MAX_CELL - 3] + "..."


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    combining = sum(unicodedata.combining(char) != 0 for char in text)
    return len(text) + wide - combining


def _pad(text: str, width: int, *, to_right: bool) -> str:
    spaces = " " * (width - _width(text))
    return spaces + text if to_right else text + spaces
