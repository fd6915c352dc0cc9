"""Progress bars. The native module asks for one when a call has run for a while, and redraws it."""

import contextlib
import html
import shutil
import sys
import time
from typing import Any

from tidal._display import printable

BAR_WIDTH = 20


class Progress:
    """A database's choice of whether to show progress. `None` shows it where someone is watching."""

    def __init__(self, wanted: bool | None) -> None:
        self.wanted = wanted

    def bar(self) -> "Bar | None":
        """Start a bar for one call, if one is to be shown."""
        if self.wanted is False:
            return None
        if _is_in_notebook():
            return NotebookBar()
        if self.wanted or _is_on_terminal():
            return TerminalBar()
        return None


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


class Bar:
    """One call's progress, which disappears when the call ends."""

    def __init__(self) -> None:
        self._started = time.monotonic()

    def update(self, title: str, done: int, total: int | None, in_bytes: bool) -> None:
        """Show how far the call's current task has got."""
        figures = []
        share = min(done / total, 1.0) if total else None
        if share is not None:
            figures.append(f"{share:4.0%}")
        elif done:
            figures.append(f"{done / 1e6:,.0f} MB" if in_bytes else f"{done:,} rows")
        figures.append(f"{time.monotonic() - self._started:.0f} s")
        self._draw(printable(title), share, "  ".join(figures))

    def close(self) -> None:
        """Take the bar away."""
        raise NotImplementedError

    def _draw(self, title: str, share: float | None, figures: str) -> None:
        raise NotImplementedError


class TerminalBar(Bar):
    """A line on standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._length = 0

    def close(self) -> None:
        """Blank the line."""
        self._write("\r" + " " * self._length + "\r")

    def _draw(self, title: str, share: float | None, figures: str) -> None:
        if share is not None:
            figures = f"[{'#' * round(share * BAR_WIDTH):-<{BAR_WIDTH}}] {figures}"
        # A line that wraps cannot be drawn over.
        room = max(shutil.get_terminal_size().columns - len(figures) - 2, 0)
        line = f"{title[:room]} {figures}"
        self._write("\r" + line.ljust(self._length))
        self._length = len(line)

    def _write(self, text: str) -> None:
        # A call does not fail because its progress cannot be shown.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()


class NotebookBar(Bar):
    """An HTML element in the cell's output."""

    def __init__(self) -> None:
        super().__init__()
        display: Any = sys.modules["IPython.display"]
        self._output = display.display({"text/plain": ""}, raw=True, display_id=True)

    def close(self) -> None:
        """Empty the output."""
        self._output.update({"text/plain": ""}, raw=True)

    def _draw(self, title: str, share: float | None, figures: str) -> None:
        value = "" if share is None else f' value="{share:.3f}"'
        markup = f"{html.escape(title)} <progress{value}></progress> {figures}"
        self._output.update({"text/html": markup, "text/plain": f"{title} {figures}"}, raw=True)
