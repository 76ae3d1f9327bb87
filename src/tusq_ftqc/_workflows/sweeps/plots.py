"""Pictures of collected results, drawn through sinter's plotting."""

import collections
import dataclasses
import json
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import sinter
from matplotlib.axes import Axes

from tusq_ftqc._support.intervals import rate
from tusq_ftqc._workflows.sweeps.alpha import alpha_of

Stats = Sequence[sinter.TaskStats]
_GAP_KEY = re.compile(r"([CE])([0-9]+)")


@dataclasses.dataclass(frozen=True)
class Arrangement:
    """The user's choices. By default x is the metadata's "p", and rows that differ in anything else are curves."""

    x_of: Callable[[sinter.TaskStats], Any] | None = None
    x_label: str = "physical error rate p"
    curve_of: Callable[[sinter.TaskStats], Any] | None = None


def kinds_with_data(stats: Stats, arrangement: Arrangement) -> list[str]:
    has_x = arrangement.x_of is not None or all("p" in _metadata(row) for row in stats)
    found = {
        "error_rate": has_x,
        "discard_rate": has_x and any(row.discards for row in stats),
        "alpha": bool(_with_alpha(stats)),
        "gap": any(map(_gap_counts, stats)),
    }
    return [kind for kind, has_data in found.items() if has_data] or ["error_rate"]


def draw(kind: str, ax: Axes, stats: Stats, arrangement: Arrangement) -> None:
    if kind == "alpha":
        _draw_alpha(ax, stats, arrangement)
    elif kind == "gap":
        _draw_gap(ax, stats, arrangement)
    else:
        _draw_rate(ax, stats, arrangement, kind == "error_rate")
    ax.grid(which="major", alpha=0.4)
    ax.grid(which="minor", alpha=0.1)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")


def _metadata(row: sinter.TaskStats) -> dict[str, Any]:
    metadata = row.json_metadata
    return metadata if isinstance(metadata, dict) else {} if metadata is None else {"metadata": metadata}


def _curve_names(stats: Stats, arrangement: Arrangement, ignored: Sequence[str]) -> dict[str, str]:
    """For each strong id, the terms that tell its curve from the others."""
    if arrangement.curve_of:
        names = {row.strong_id: str(arrangement.curve_of(row)) for row in stats}
    else:
        terms = {
            row.strong_id: [*(f"{k}={v}" for k, v in _metadata(row).items() if k not in ignored), row.decoder]
            for row in stats
        }
        shared = set.intersection(*map(set, terms.values()))
        names = {key: ", ".join(term for term in own if term not in shared) or own[-1] for key, own in terms.items()}
    # Matplotlib hides a label that begins with an underscore.
    return {key: re.sub("^_", " _", name) for key, name in names.items()}


def _draw_rate(ax: Axes, stats: Stats, arrangement: Arrangement, of_errors: bool) -> None:
    def x_of(row: sinter.TaskStats) -> float:
        x = arrangement.x_of(row) if arrangement.x_of else _metadata(row).get("p")
        if not isinstance(x, int | float):
            raise ValueError(
                f"The row with metadata {json.dumps(row.json_metadata)} has no number for x. Collect with "
                "--metadata_func auto from files named like 'd=3,p=0.001.stim', or give --x_func."
            )
        return x

    def y_of(row: sinter.TaskStats) -> sinter.Fit:
        fit = rate(row.errors, row.shots - row.discards) if of_errors else rate(row.discards, row.shots)
        # With no error seen there is only a bound, which a point on a log axis would hide.
        return sinter.Fit(low=fit.low, best=math.nan, high=fit.high) if of_errors and not row.errors else fit

    xs = [x_of(row) for row in stats]
    # A metadata key that is the x axis does not make curves. K never changes a rate, so its rows are pooled.
    keys = {key for row in stats for key in _metadata(row)}
    on_axis = [key for key in keys if [_metadata(row).get(key) for row in stats] == xs]
    names = _curve_names(stats, arrangement, [*on_axis, "cache"])
    points: dict[tuple[str, float, str], sinter.TaskStats] = {}
    for row, x in zip(stats, xs, strict=True):
        rest = {key: value for key, value in _metadata(row).items() if key != "cache"}
        key = names[row.strong_id], x, json.dumps([rest, row.decoder]) if "cache" in _metadata(row) else row.strong_id
        if first := points.get(key):
            shots, errors, discards = first.shots + row.shots, first.errors + row.errors, first.discards + row.discards
            row = first.with_edits(shots=shots, errors=errors, discards=discards)
        points[key] = row
    sinter.plot_custom(
        ax=ax, stats=points.values(), x_func=x_of, y_func=y_of, group_func=lambda row: names[row.strong_id]
    )
    ax.set(xlabel=arrangement.x_label, ylabel="logical errors per kept shot" if of_errors else "discard rate")
    if min(xs) > 0:
        ax.set_xscale("log")
    if len(set(xs)) <= 8:
        ax.set_xticks(sorted(set(xs)), [f"{x:g}" for x in sorted(set(xs))])
        ax.set_xticks([], minor=True)
    if of_errors:
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1)


def _with_alpha(stats: Stats) -> Stats:
    return [row for row in stats if "cache" in _metadata(row) and alpha_of(row) is not None]


def _draw_alpha(ax: Axes, stats: Stats, arrangement: Arrangement) -> None:
    if not (stats := _with_alpha(stats)):
        raise ValueError("No row has an α(K). Collect with --cache, on a circuit whose walk branches.")
    names = _curve_names(stats, arrangement, ["cache"])
    sinter.plot_custom(
        ax=ax,
        stats=stats,
        x_func=lambda row: row.json_metadata["cache"],
        y_func=alpha_of,
        group_func=lambda row: names[row.strong_id],
    )
    ax.set(xlabel="cache capacity K", ylabel="α(K): share of the tree's saving recovered")
    ax.set_xticks(sorted({row.json_metadata["cache"] for row in stats}))


def _gap_counts(row: sinter.TaskStats) -> dict[int, collections.Counter[str]]:
    counts: dict[int, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for key, count in row.custom_counts.items():
        if match := _GAP_KEY.fullmatch(key):
            counts[int(match[2])][match[1]] += count
    return counts


def gap_trade_off(row: sinter.TaskStats) -> list[tuple[int, int, int]]:
    """For each gap that occurs: the gap, and the shots and the errors that are kept if smaller gaps are discarded."""
    points, kept, errors = [], 0, 0
    for gap, counts in sorted(_gap_counts(row).items(), reverse=True):
        kept, errors = kept + counts.total(), errors + counts["E"]
        points.append((gap, kept, errors))
    return points[::-1]


def _draw_gap(ax: Axes, stats: Stats, arrangement: Arrangement) -> None:
    if not (stats := [row for row in stats if _gap_counts(row)]):
        raise ValueError("No row has a gap histogram. Collect with --decoders pymatching-gap.")
    names = _curve_names(stats, arrangement, [])
    for row in sorted(stats, key=lambda row: sinter.better_sorted_str_terms(names[row.strong_id])):
        points = [(1 - kept / row.shots, rate(errors, kept)) for _, kept, errors in gap_trade_off(row) if errors]
        xs, fits = [x for x, _ in points], [fit for _, fit in points]
        (line,) = ax.plot(xs, [fit.best for fit in fits], marker=".", label=names[row.strong_id])
        ax.fill_between(
            xs, [fit.low for fit in fits], [fit.high for fit in fits], color=line.get_color(), alpha=0.2, lw=0
        )
    ax.set(xlabel="discard rate, as the gap cut rises", ylabel="logical errors per kept shot", yscale="log")
