"""Shows how far a verification is, and lets Ctrl-C end it with what it has."""

import contextlib
import time
from collections.abc import Iterator

from tusq_ftqc._support.display import Display

# For each step that is still needed after Ctrl-C.
_SECONDS_TO_FINISH = 0.05


class Watch:
    def __init__(self, print_progress: bool) -> None:
        self.is_interrupted = False
        # Which report is being made.
        self.subject = ""
        self._display = Display() if print_progress else None
        self._start, self._step = time.monotonic(), ""

    def begin(self, step: str, seconds: float = 0) -> float:
        """Gives the time that the step may take."""
        self._step = f"{step} for up to {seconds:.0f} s" if seconds >= 1 else step
        self.note(is_new=True)
        return min(seconds, _SECONDS_TO_FINISH) if self.is_interrupted else seconds

    def note(self, shots: int = 0, errors: int = 0, is_new: bool = False) -> None:
        if (display := self._display) and (display.is_due() or (is_new and display.redraws)):
            found = f": {errors:,} errors in {shots:.3g} shots" if shots else ""
            text = f"[{time.monotonic() - self._start:.0f} s] {self.subject}{self._step}{found}"
            display.show(display.lines_of(text))

    @contextlib.contextmanager
    def stopping_at_ctrl_c(self) -> Iterator[None]:
        """A second Ctrl-C is not caught."""
        try:
            yield
        except KeyboardInterrupt:
            if self.is_interrupted:
                raise
            self.is_interrupted = True

    def close(self) -> None:
        if self._display and self._display.redraws:
            self._display.show([])
