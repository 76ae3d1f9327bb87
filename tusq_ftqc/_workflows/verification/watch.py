"""Shows how far a verification is, and lets Ctrl-C end it with what it has."""

import collections
import contextlib
import os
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
        self._process, self._num_decoded, self._found = os.getpid(), 0, ""
        self.start_report()

    def start_report(self) -> None:
        self._seconds_by_step = collections.Counter[str]()
        self._timed_step, self._step_start = "compiling", time.monotonic()

    def longest_steps(self) -> str:
        """Of the present report."""
        self._end_step()
        return " and ".join(f"{step} ({seconds:.1f} s)" for step, seconds in self._seconds_by_step.most_common(2))

    def _end_step(self) -> None:
        now = time.monotonic()
        self._seconds_by_step.update({self._timed_step: now - self._step_start})
        self._step_start = now

    def begin(self, step: str, seconds: float = 0) -> float:
        """Gives the time that the step may take."""
        self._end_step()
        self._timed_step, self._num_decoded, self._found = step, 0, ""
        self._step = f"{step} for up to {seconds:.0f} s" if seconds >= 1 else step
        self._show(is_new=True)
        return min(seconds, _SECONDS_TO_FINISH) if self.is_interrupted else seconds

    def note(self, shots: int, errors: int) -> None:
        self._found = f": {errors:,} errors in {shots:.3g} shots" if shots else ""
        self._show()

    def note_decoded(self, syndromes: int) -> None:
        # A forked worker has a copy of this.
        if os.getpid() == self._process:
            self._num_decoded += syndromes
            self._show()

    def _show(self, is_new: bool = False) -> None:
        if (display := self._display) and (display.is_due() or (is_new and display.redraws)):
            decoded = f" ({self._num_decoded:,} syndromes decoded)" if self._num_decoded else ""
            text = f"[{time.monotonic() - self._start:.0f} s] {self.subject}{self._step}{self._found}{decoded}"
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
