"""Pictures of collected results, drawn through sinter's plotting."""

import collections
import dataclasses
import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import sinter
from matplotlib.axes import Axes

from tusq_ftqc._decode.rare.rows import SHOTS, gap_curve, has_gaps, is_lower_bound
from tusq_ftqc._support.intervals import SIGMAS, rate
from tusq_ftqc._support.probabilities import flip_after_repeats
from tusq_ftqc._workflows.sweeps.alpha import alpha_of

Stats = Sequence[sinter.TaskStats]
_RATE_LABELS = {
    "error_rate": "logical errors per kept shot",
    "round_rate": "logical errors per round",
    "discard_rate": "discard rate",
}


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
        "round_rate": has_x and all(map(_rounds, stats)) and any(row.custom_counts[SHOTS] for row in stats),
        "distance": all(map(_distance, stats)) and len(set(map(_distance, stats))) > 1,
        "discard_rate": has_x and any(row.discards for row in stats),
        "alpha": bool(_with_alpha(stats)),
        "gap": any(map(has_gaps, stats)),
    }
    return [kind for kind, has_data in found.items() if has_data] or ["error_rate"]


def draw(kind: str, ax: Axes, stats: Stats, arrangement: Arrangement) -> None:
    if kind == "alpha":
        _draw_alpha(ax, stats, arrangement)
    elif kind == "gap":
        _draw_gap(ax, stats, arrangement)
    elif kind == "distance":
        _draw_distance(ax, stats, arrangement)
    else:
        _draw_rate(ax, stats, arrangement, kind)
    ax.grid(which="major", alpha=0.4)
    ax.grid(which="minor", alpha=0.1)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", ncols=1 + len(ax.get_legend_handles_labels()[0]) // 8)
    if kind != "discard_rate" and any(map(is_lower_bound, stats)):
        ax.set_title("Points marked ↑ are only lower bounds.", fontsize="small")


def _metadata(row: sinter.TaskStats) -> dict[str, Any]:
    metadata = row.json_metadata
    return metadata if isinstance(metadata, dict) else {} if metadata is None else {"metadata": metadata}


def _curve_names(stats: Stats, arrangement: Arrangement, ignored: Sequence[str]) -> dict[str, str]:
    """For each strong id, the terms that tell its curve from the others."""
    if arrangement.curve_of:
        names = {row.strong_id: str(arrangement.curve_of(row)) for row in stats}
    else:
        terms = {
            row.strong_id: [
                *(f"{k}={v}" for k, v in _metadata(row).items() if k not in ignored),
                *["rare"] * bool(row.custom_counts[SHOTS]),
                row.decoder,
            ]
            for row in stats
        }
        shared = set.intersection(*map(set, terms.values()))
        names = {key: ", ".join(term for term in own if term not in shared) or own[-1] for key, own in terms.items()}
    # Matplotlib hides a label that begins with an underscore.
    return {key: re.sub("^_", " _", name) for key, name in names.items()}


def _number(row: sinter.TaskStats, *keys: str) -> float | None:
    values = (_metadata(row).get(key) for key in keys)
    return next((value for value in values if isinstance(value, int | float) and value > 0), None)


def _rounds(row: sinter.TaskStats) -> float | None:
    return _number(row, "r", "rounds")


def _distance(row: sinter.TaskStats) -> float | None:
    return _number(row, "d", "distance")


def _error_rate(row: sinter.TaskStats, per_round: bool) -> sinter.Fit:
    fit = rate(row.errors, row.shots - row.discards)
    # With no error seen there is only a bound, which a point on a log axis would hide.
    values = [fit.low, fit.best if row.errors else math.nan, fit.high]
    if per_round:
        if not (rounds := _rounds(row)):
            raise ValueError(
                f"The row with metadata {json.dumps(row.json_metadata)} gives no rounds, as 'r' or 'rounds'."
            )
        values = [flip_after_repeats(value, 1 / rounds) for value in values]
    return sinter.Fit(low=values[0], best=values[1], high=values[2])


def _mark_lower_bounds(ax: Axes, points: Iterable[tuple[sinter.TaskStats, float, sinter.Fit]]) -> None:
    for row, x, fit in points:
        if is_lower_bound(row):
            ax.annotate("↑", (x, fit.high), ha="center", va="bottom")


def _draw_rate(ax: Axes, stats: Stats, arrangement: Arrangement, kind: str) -> None:
    of_errors = kind != "discard_rate"

    def x_of(row: sinter.TaskStats) -> float:
        x = arrangement.x_of(row) if arrangement.x_of else _metadata(row).get("p")
        if not isinstance(x, int | float):
            raise ValueError(
                f"The row with metadata {json.dumps(row.json_metadata)} has no number for x. Collect with "
                "--metadata_func auto from files named like 'd=3,p=0.001.stim', or give --x_func."
            )
        return x

    def y_of(row: sinter.TaskStats) -> sinter.Fit:
        return _error_rate(row, kind == "round_rate") if of_errors else rate(row.discards, row.shots)

    xs = [x_of(row) for row in stats]
    # A metadata key that is the x axis does not make curves. K never changes a rate, so its rows are pooled.
    keys = {key for row in stats for key in _metadata(row)}
    on_axis = [key for key in keys if [_metadata(row).get(key) for row in stats] == xs]
    # Nor do rounds that the distance fixes.
    follows_distance = len({(_distance(row), _rounds(row)) for row in stats}) == len(set(map(_distance, stats)))
    names = _curve_names(stats, arrangement, [*on_axis, "cache", *["r", "rounds"] * follows_distance])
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
    ax.set(xlabel=arrangement.x_label, ylabel=_RATE_LABELS[kind])
    _mark_lower_bounds(ax, ((row, x_of(row), y_of(row)) for row in points.values() if of_errors))
    if min(xs) > 0:
        ax.set_xscale("log")
    if len(set(xs)) <= 8:
        ax.set_xticks(sorted(set(xs)), [f"{x:g}" for x in sorted(set(xs))])
        ax.set_xticks([], minor=True)
    if of_errors:
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1)


def suppression_factor(points: Sequence[tuple[float, sinter.Fit]]) -> tuple[float, float] | None:
    """Λ, by which the rate falls when the distance grows by 2, and its standard error."""
    known = [(d, fit) for d, fit in points if fit.low > 0]
    if len({d for d, _ in known}) < 2:
        return None
    xs, ys = np.array([(-d / 2, math.log(fit.best)) for d, fit in known]).T
    weights = np.array([2 * SIGMAS / max(math.log(fit.high / fit.low), 1e-12) for _, fit in known]) ** 2
    xs, ys = xs - np.average(xs, weights=weights), ys - np.average(ys, weights=weights)
    slope = weights @ (xs * ys) / (weights @ xs**2)
    # Points that lie off a line make the factor less certain than their own intervals say.
    misfit = max(1.0, weights @ (ys - slope * xs) ** 2 / max(1, len(known) - 2))
    return math.exp(slope), math.exp(slope) * math.sqrt(misfit / (weights @ xs**2))


def _draw_distance(ax: Axes, stats: Stats, arrangement: Arrangement) -> None:
    per_round, curves = all(map(_rounds, stats)), collections.defaultdict(list)
    names = _curve_names(stats, arrangement, ["d", "distance", "r", "rounds"])
    for row in stats:
        if not (distance := _distance(row)):
            raise ValueError(
                f"The row with metadata {json.dumps(row.json_metadata)} gives no distance, as 'd' or 'distance'."
            )
        curves[names[row.strong_id]].append((row, distance, _error_rate(row, per_round)))
    for name in sorted(curves, key=sinter.better_sorted_str_terms):
        points = sorted(curves[name], key=lambda point: point[1])
        factor = suppression_factor([(distance, fit) for row, distance, fit in points if not is_lower_bound(row)])
        label = f"{name}: Λ = {factor[0]:.3g} ± {factor[1]:.1g}" if factor else name
        _draw_band(ax, [distance for _, distance, _ in points], [fit for _, _, fit in points], label, "o")
        _mark_lower_bounds(ax, points)
    ax.set(xlabel="distance d", ylabel=_RATE_LABELS["round_rate" if per_round else "error_rate"], yscale="log")
    ax.set_xticks(sorted({_distance(row) or 0 for row in stats}))


def _draw_band(ax: Axes, xs: Sequence[float], fits: Sequence[sinter.Fit], label: str, marker: str) -> None:
    (line,) = ax.plot(xs, [fit.best or math.nan for fit in fits], marker=marker, label=label)
    ax.fill_between(xs, [fit.low for fit in fits], [fit.high for fit in fits], color=line.get_color(), alpha=0.2, lw=0)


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


def _draw_gap(ax: Axes, stats: Stats, arrangement: Arrangement) -> None:
    if not (stats := list(filter(has_gaps, stats))):
        raise ValueError("No row has a gap histogram. Collect with --decoders pymatching-gap.")
    names = _curve_names(stats, arrangement, [])
    for row in sorted(stats, key=lambda row: sinter.better_sorted_str_terms(names[row.strong_id])):
        # A gap that no shot has repeats the next point.
        curve = list({(point.acceptance, point.logical_error_rate): point for point in gap_curve(row)}.values())
        fits = [sinter.Fit(low=p.interval[0], best=p.logical_error_rate, high=p.interval[1]) for p in curve]
        _draw_band(ax, [1 - point.acceptance for point in curve], fits, names[row.strong_id], ".")
        _mark_lower_bounds(ax, [(row, 1 - point.acceptance, fit) for point, fit in zip(curve, fits, strict=True)][::10])
    ax.set(xlabel="discard rate, as the gap cut rises", ylabel=_RATE_LABELS["error_rate"], yscale="log")
