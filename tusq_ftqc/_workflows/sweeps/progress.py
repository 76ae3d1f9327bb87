"""The live table of a sweep, on standard error."""

import collections
import itertools
import json
import threading
import time

from tusq_ftqc._count.counter import OUT_OF_TRIES
from tusq_ftqc._rare.custom_counts import error_rate
from tusq_ftqc._support.arguments import counted
from tusq_ftqc._support.display import Display
from tusq_ftqc._support.intervals import as_text
from tusq_ftqc._support.lower_bounds import is_lower_bound
from tusq_ftqc._workflows.sweeps.alpha import alpha_of
from tusq_ftqc._workflows.sweeps.tracker import Tracker


class Progress:
    """Redraws from a thread of its own, as the sweep's may be inside a long batch."""

    def __init__(self, num_tasks: int) -> None:
        self.trackers: list[Tracker] = []
        self.display = Display()
        self._num_tasks, self._start = num_tasks, time.monotonic()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
        self._draw(final=False)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._draw(final=True)

    def _keep_drawing(self) -> None:
        while not self._stop.wait(0.1):
            if self.display.is_due():
                self._draw(final=False)

    def _draw(self, final: bool) -> None:
        trackers, display = self.trackers, self.display
        if not trackers:
            return display.show([] if final else [self._set_up_line()])
        header, *task_lines = _table(trackers, display)
        shown, room = list(range(len(task_lines))), display.height - len(header) - 3
        if not final and sum(map(len, task_lines)) > room:
            # A table that scrolls could not be erased. The tasks that are running go first.
            shown.sort(key=lambda at: (trackers[at].progress() == 1, not trackers[at].total.shots))
            heights = itertools.accumulate(len(task_lines[at]) for at in shown)
            shown = shown[: sum(height <= room for height in heights)]
        num_hidden = len(task_lines) - len(shown)
        hidden = f"; {num_hidden} not shown until the end" if num_hidden else ""
        summary = display.lines_of(summary_of(trackers, self._start) + hidden)
        methods = [line for text in _methods(trackers) if final for line in display.lines_of(text)]
        display.show([*header, *(line for at in shown for line in task_lines[at]), *methods, *summary])

    def _set_up_line(self) -> str:
        seconds = time.monotonic() - self._start
        return f"Compiling {counted(self._num_tasks, 'task')}" + (f" ({seconds:.0f} s)" if seconds >= 2 else "")


def _methods(trackers: list[Tracker]) -> list[str]:
    """Each method that rare tasks chose, with its reason."""
    numbers = collections.Counter(tracker.prepared.method for tracker in trackers if tracker.prepared.method)
    return [f"{counted(number, 'task')} by {method}." for method, number in numbers.items()]


def summary_of(trackers: list[Tracker], start: float) -> str:
    done = sum(tracker.progress() == 1 for tracker in trackers)
    return f"{done} of {counted(len(trackers), 'task')} done in {time.monotonic() - start:.1f} s"


def _table(trackers: list[Tracker], display: Display) -> list[list[str]]:
    """The lines of the header, and of each task. Where a line would be too long, the name goes above the numbers."""
    import rich.table

    shared = set.intersection(*(set(_terms(tracker)) for tracker in trackers)) if len(trackers) > 1 else set()
    names = ["task", *(_name(tracker, shared) for tracker in trackers)]
    with_alpha = any(tracker.task.cache is not None for tracker in trackers)
    cells = [_cells(tracker, with_alpha) for tracker in trackers]
    table = rich.table.Table(*(rich.table.Column(name, justify="right") for name in cells[0]), box=None, pad_edge=False)
    for of_task in cells:
        table.add_row(*of_task.values())
    pairs = list(zip(display.lines_of(table, wraps=False), names, strict=True))
    if max(len(numbers) + 2 + len(name) for numbers, name in pairs) < display.width:
        return [[f"{numbers}  {name}"] for numbers, name in pairs]
    return [display.lines_of(f"{name}\n{numbers}" if at else numbers) for at, (numbers, name) in enumerate(pairs)]


def _cells(tracker: Tracker, with_alpha: bool) -> dict[str, str]:
    stats = tracker.total
    kept, alpha = stats.shots - stats.discards, alpha_of(stats)
    fit = error_rate(stats)
    interval = as_text(fit.low, fit.high, is_lower_bound=is_lower_bound(stats, tracker.task.rules.decoder))
    return {
        "done": f"{int(100 * tracker.progress())}%",
        "shots": f"{stats.shots:.3g}" if stats.shots >= 10**6 else str(stats.shots),
        "discards": f"{stats.discards / stats.shots:.2%}" if stats.shots else "-",
        "errors": str(stats.errors),
        "error rate": f"{fit.best:.3e}" if stats.errors else "-",
        "95% interval": interval if kept else "-",
    } | ({"K": str(tracker.task.cache), "α(K)": "-" if alpha is None else f"{alpha:.3f}"} if with_alpha else {})


def _name(tracker: Tracker, shared: set[str]) -> str:
    stats = tracker.total
    name = " ".join(term for term in _terms(tracker) if term not in shared) or tracker.task.label
    if tracker.task.rules.rare:
        caveat = "; only a LOWER BOUND" if is_lower_bound(stats, tracker.task.rules.decoder) else ""
        method = (tracker.prepared.method or "").partition(",")[0]
        name += f" (rare, equivalent shots; {method}{caveat})"
    if out_of_tries := stats.custom_counts[OUT_OF_TRIES]:
        name += f" ({out_of_tries:,} discards ran out of tries)"
    if approximate := stats.custom_counts["approximate_shots"]:
        resampled, truncated = (stats.custom_counts[key] / approximate for key in ("resampled_shots", "truncated_ppb"))
        name += f" (approximate: {resampled:.2%} resampled, {truncated / 1e9:.2g} truncated)"
    return "".join(c if c.isprintable() else "?" for c in name)


def _terms(tracker: Tracker) -> list[str]:
    """What may tell this task from the others."""
    metadata = tracker.task.metadata
    if isinstance(metadata, dict):
        shown = {key: value for key, value in metadata.items() if key != "cache" or tracker.task.cache is None}
        terms = [str(value) if key == "path" else f"{key}={value}" for key, value in shown.items()]
    else:
        terms = [tracker.task.label if metadata is None else json.dumps(metadata)]
    return [*terms, tracker.task.decoder_name]
