"""Progress on standard error: redrawn in a terminal or a notebook, and printed now and then in a log."""

import shutil
import sys
import threading
import time
from typing import Any

_SECONDS_REDRAWN, _SECONDS_IN_LOG = 0.2, 15.0
# Where nothing limits the width.
_WIDE = 1000


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class Display:
    """It shows text, or anything that rich can draw."""

    def __init__(self) -> None:
        self._in_notebook = _in_notebook()
        self._on_terminal = sys.stderr.isatty() and not self._in_notebook
        self.redraws = self._in_notebook or self._on_terminal
        self.width, self.height = shutil.get_terminal_size() if self._on_terminal else (sys.maxsize, sys.maxsize)
        self._next_time = time.monotonic() + (0 if self.redraws else _SECONDS_IN_LOG)
        self._lines_drawn = 0
        self._cell: Any = None
        self._lock = threading.Lock()

    def is_due(self) -> bool:
        return time.monotonic() >= self._next_time

    def lines_of(self, content: Any, wraps: bool = True) -> list[str]:
        # Only a run that shows progress should pay for loading it.
        import rich.console

        if self._on_terminal:
            self.width, self.height = shutil.get_terminal_size()
        console = rich.console.Console(
            width=min(self.width - 1, _WIDE) if wraps else _WIDE, force_jupyter=False, markup=False, emoji=False
        )
        return ["".join(part.text for part in line).rstrip() for line in console.render_lines(content)]

    def show(self, lines: list[str]) -> None:
        """In place of the last lines, where it can. On a terminal, only lines that fit can be replaced later."""
        text = "".join(f"{line}\n" for line in lines)
        with self._lock:
            self._next_time = time.monotonic() + (_SECONDS_REDRAWN if self.redraws else _SECONDS_IN_LOG)
            if not self._in_notebook:
                self._erase()
                print(text, end="", file=sys.stderr, flush=True)
                self._lines_drawn = len(lines)
            elif self._cell:
                self._cell.update({"text/plain": text}, raw=True)
            else:
                self._cell = sys.modules["IPython"].display.display({"text/plain": text}, raw=True, display_id=True)

    def print_above(self, line: str) -> None:
        """Prints to standard output, which may be the same terminal."""
        with self._lock:
            self._erase()
            print(line, flush=True)

    def _erase(self) -> None:
        if self._on_terminal and self._lines_drawn:
            print(f"\x1b[{self._lines_drawn}F\x1b[J", end="", file=sys.stderr, flush=True)
        self._lines_drawn = 0
