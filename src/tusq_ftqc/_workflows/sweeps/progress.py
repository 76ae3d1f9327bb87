"""The live table of a sweep, on standard error."""

import json
import shutil
import sys
import threading
import time

from tusq_ftqc._decode.rare.rows import is_lower_bound
from tusq_ftqc._support.intervals import as_text, rate
from tusq_ftqc._workflows.sweeps.alpha import alpha_of
from tusq_ftqc._workflows.sweeps.tracker import Tracker

_SECONDS_ON_TERMINAL = 0.2
_SECONDS_IN_LOG = 15.0


class Progress:
    """Redraws from a thread of its own, as the sweep's may be inside a long batch."""

    def __init__(self, num_tasks: int) -> None:
        self.trackers: list[Tracker] = []
        self._num_tasks = num_tasks
        self._start = time.monotonic()
        self._on_terminal = sys.stderr.isatty()
        self._lines_drawn = 0
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
        self._draw(final=False)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._draw(final=True)

    def print_above(self, line: str) -> None:
        """Prints to standard output, which may be the same terminal."""
        with self._lock:
            self._erase()
            print(line, flush=True)

    def _keep_drawing(self) -> None:
        while not self._stop.wait(_SECONDS_ON_TERMINAL if self._on_terminal else _SECONDS_IN_LOG):
            self._draw(final=False)

    def _erase(self) -> None:
        if self._on_terminal and self._lines_drawn:
            print(f"\x1b[{self._lines_drawn}F\x1b[J", end="", file=sys.stderr, flush=True)
        self._lines_drawn = 0

    def _draw(self, final: bool) -> None:
        trackers, tasks = self.trackers, f"{self._num_tasks} task{'s' * (self._num_tasks != 1)}"
        done = sum(tracker.progress() == 1 for tracker in trackers)
        lines = [f"{done} of {tasks} done in {time.monotonic() - self._start:.1f} s"]
        if not trackers:
            lines = [] if final else [f"Compiling {tasks}"]
        elif self._on_terminal and not final:
            # A table that wraps or scrolls could not be erased.
            width, height = shutil.get_terminal_size()
            if len(trackers) > height - 3:
                trackers = sorted(trackers, key=lambda t: (t.progress() == 1, not t.total.shots))[: max(1, height - 3)]
            lines = [line[: width - 1] for line in _table(trackers) + lines]
        else:
            lines = _table(trackers) + lines
        with self._lock:
            self._erase()
            print("".join(f"{line}\n" for line in lines), end="", file=sys.stderr, flush=True)
            self._lines_drawn = len(lines)


def _table(trackers: list[Tracker]) -> list[str]:
    with_alpha = any(tracker.task.cache is not None for tracker in trackers)
    rows = [["done", "shots", "discards", "errors", "error rate", "95% interval", *["K", "α(K)"] * with_alpha]]
    names = ["task"]
    shared = set.intersection(*(set(_terms(tracker)) for tracker in trackers)) if len(trackers) > 1 else set()
    for tracker in trackers:
        stats = tracker.total
        kept, alpha = stats.shots - stats.discards, alpha_of(stats)
        fit = rate(stats.errors, kept)
        rows.append(
            [
                f"{int(100 * tracker.progress())}%",
                f"{stats.shots:.3g}" if stats.shots >= 10**6 else str(stats.shots),
                f"{stats.discards / stats.shots:.2%}" if stats.shots else "-",
                str(stats.errors),
                f"{fit.best:.3e}" if stats.errors else "-",
                (f"above {fit.low:.3e}" if is_lower_bound(stats) else as_text(fit)) if kept else "-",
                *[str(tracker.task.cache), "-" if alpha is None else f"{alpha:.3f}"] * with_alpha,
            ]
        )
        name = " ".join(term for term in _terms(tracker) if term not in shared) or tracker.task.label
        if tracker.task.rules.rare:
            name += " (rare, equivalent shots" + "; only a LOWER BOUND" * is_lower_bound(stats) + ")"
        if approximate := stats.custom_counts["approximate_shots"]:
            resampled, truncated = (
                stats.custom_counts[key] / approximate for key in ("resampled_shots", "truncated_ppb")
            )
            name += f" (approximate: {resampled:.2%} resampled, {truncated / 1e9:.2g} truncated)"
        names.append("".join(c if c.isprintable() else "?" for c in name))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([*map(str.rjust, row, widths), name]) for row, name in zip(rows, names, strict=True)]


def _terms(tracker: Tracker) -> list[str]:
    """What may tell this task from the others."""
    metadata = tracker.task.metadata
    if isinstance(metadata, dict):
        shown = {key: value for key, value in metadata.items() if key != "cache" or tracker.task.cache is None}
        terms = [str(value) if key == "path" else f"{key}={value}" for key, value in shown.items()]
    else:
        terms = [tracker.task.label if metadata is None else json.dumps(metadata)]
    return [*terms, tracker.task.decoder_name]
