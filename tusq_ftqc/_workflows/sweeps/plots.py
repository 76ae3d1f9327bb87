"""Pictures of collected results, with Matplotlib."""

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
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from tusq_ftqc._rare.custom_counts import SHOTS, error_rate, gap_curve, has_gaps
from tusq_ftqc._support.arguments import warn
from tusq_ftqc._support.intervals import SIGMAS, rate
from tusq_ftqc._support.lower_bounds import is_lower_bound
from tusq_ftqc._support.probabilities import flip_after_repeats
from tusq_ftqc._workflows.sweeps.alpha import alpha_of

Stats = Sequence[sinter.TaskStats]
# The points of each curve, by its name.
_Curves = dict[str, list[tuple[float, sinter.Fit]]]
# Ten colours, eleven markers and three lines give 330 curves that look different.
_MARKERS, _LINES = "osD^v<>PXp*", ["-", "--", ":"]
# In inches: a panel without its legend, and a character and a line of the legend.
_PANEL_WIDTH, _PANEL_HEIGHT, _CHARACTER_WIDTH, _LINE_HEIGHT = 5, 4, 0.07, 0.19
_RATE_LABELS = {
    "error_rate": "logical errors per kept shot",
    "round_rate": "logical errors per round",
    "discard_rate": "discard rate",
}


@dataclasses.dataclass(frozen=True)
class Arrangement:
    """The user's choices. By default x is the metadata's "p", and results that differ in anything else are curves."""

    x_of: Callable[[sinter.TaskStats], Any] | None = None
    x_label: str = "physical error rate p"
    curve_of: Callable[[sinter.TaskStats], Any] | None = None


def kinds_with_data(stats: Stats, arrangement: Arrangement) -> list[str]:
    has_x = arrangement.x_of is not None or all("p" in _metadata(result) for result in stats)
    found = {
        "error_rate": has_x,
        "round_rate": has_x and all(map(_rounds, stats)) and any(result.custom_counts[SHOTS] for result in stats),
        "distance": all(map(_distance, stats)) and len(set(map(_distance, stats))) > 1,
        "discard_rate": has_x and any(result.discards for result in stats),
        "alpha": bool(_with_alpha(stats)),
        "gap": any(map(has_gaps, stats)),
    }
    if not has_x and any(found.values()):
        warn("Not every row has a 'p' in its metadata, so the panels of rates against p are left out. Give --x_func.")
    if any(map(_distance, stats)) and not all(map(_distance, stats)):
        warn("Not every row has a distance 'd' in its metadata, so that panel is left out. Give --filter_func.")
    return [kind for kind, has_data in found.items() if has_data] or ["error_rate"]


def draw_panels(figure: Figure, kinds: Sequence[str], stats: Stats, arrangement: Arrangement) -> None:
    """Each legend goes below its panel, and the figure grows to hold it."""
    axes, most_lines, width = figure.subplots(1, len(kinds), squeeze=False)[0], 0, float(_PANEL_WIDTH)
    for kind, ax in zip(kinds, axes, strict=True):
        draw(kind, ax, stats, arrangement)
        labels = ax.get_legend_handles_labels()[1]
        entry_width = 0.9 + _CHARACTER_WIDTH * max(map(len, labels), default=0)
        columns = max(1, int((_PANEL_WIDTH - 0.7) / entry_width))
        width = max(width, entry_width + 1)
        most_lines = max(most_lines, math.ceil(len(labels) / columns))
        below = ax.transAxes + ScaledTranslation(0, -0.55, figure.dpi_scale_trans)
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        legend = ax.legend(fontsize="small", ncols=columns, frameon=False, handlelength=3, **place) if labels else None
        # File names and metadata are text, whatever dollar signs they hold.
        for text in [ax.xaxis.label, *(legend.get_texts() if legend else [])]:
            text.set_parse_math(False)
        if legend:
            legend.set_in_layout(False)
    below_inches = _LINE_HEIGHT * most_lines + 0.2
    figure.set_size_inches(width * len(kinds), height := _PANEL_HEIGHT + below_inches)
    figure.set_layout_engine("constrained", rect=(0, below_inches / height, 1, _PANEL_HEIGHT / height))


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
    if kind != "discard_rate" and any(map(_is_lower_bound, stats)):
        ax.set_title("Points marked ↑ are only lower bounds.", fontsize="small")


def _metadata(result: sinter.TaskStats) -> dict[str, Any]:
    metadata = result.json_metadata
    if isinstance(metadata, dict):
        return metadata
    return {} if metadata is None else {"metadata": metadata}


def _curve_names(stats: Stats, arrangement: Arrangement, ignored: Sequence[str]) -> dict[str, str]:
    """For each strong id, the terms that tell its curve from the others."""
    if arrangement.curve_of:
        names = {result.strong_id: str(arrangement.curve_of(result)) for result in stats}
    else:
        terms = {
            result.strong_id: [
                *(f"{k}={v}" for k, v in _metadata(result).items() if k not in ignored),
                *(["rare"] if result.custom_counts[SHOTS] else []),
                result.decoder,
            ]
            for result in stats
        }
        shared = set.intersection(*map(set, terms.values()))
        names = {key: ", ".join(term for term in own if term not in shared) or own[-1] for key, own in terms.items()}
    # Matplotlib hides a label that begins with an underscore.
    return {key: re.sub("^_", " _", name) for key, name in names.items()}


def _number(result: sinter.TaskStats, *keys: str) -> float | None:
    values = (_metadata(result).get(key) for key in keys)
    return next((value for value in values if isinstance(value, int | float) and value > 0), None)


def _rounds(result: sinter.TaskStats) -> float | None:
    return _number(result, "r", "rounds")


def _distance(result: sinter.TaskStats) -> float | None:
    return _number(result, "d", "distance")


def _is_lower_bound(result: sinter.TaskStats) -> bool:
    return is_lower_bound(result, result.decoder)


def _as_drawn(result: sinter.TaskStats, low: float, best: float, high: float) -> sinter.Fit:
    """An error rate with its interval. A lower bound's band ends at its point, where an arrow goes on."""
    if _is_lower_bound(result):
        high = best
    # With no error seen there is only a bound, which a point on a log axis would hide.
    return sinter.Fit(low=low, best=best or math.nan, high=high)


def _error_rate(result: sinter.TaskStats, per_round: bool) -> sinter.Fit:
    fit = error_rate(result)
    values = [fit.low, fit.best, fit.high]
    if per_round:
        if not (rounds := _rounds(result)):
            raise ValueError(
                f"The row with metadata {json.dumps(result.json_metadata)} gives no rounds, as 'r' or 'rounds'."
            )
        values = [flip_after_repeats(value, 1 / rounds) for value in values]
    return _as_drawn(result, *values)


def _mark_lower_bounds(ax: Axes, points: Iterable[tuple[sinter.TaskStats, float, sinter.Fit]]) -> None:
    for result, x, fit in points:
        if _is_lower_bound(result) and fit.best > 0:
            ax.annotate("↑", (x, fit.best), ha="center", va="bottom")


def _task_without_cache(result: sinter.TaskStats) -> str:
    """The same for results that differ only in K."""
    if "cache" not in _metadata(result):
        return str(result.strong_id)
    rest = {key: value for key, value in _metadata(result).items() if key != "cache"}
    return json.dumps([rest, result.decoder, bool(result.custom_counts[SHOTS])])


def _draw_rate(ax: Axes, stats: Stats, arrangement: Arrangement, kind: str) -> None:
    of_errors = kind != "discard_rate"

    def x_of(result: sinter.TaskStats) -> float:
        x = arrangement.x_of(result) if arrangement.x_of else _metadata(result).get("p")
        if not isinstance(x, int | float):
            raise ValueError(
                f"The row with metadata {json.dumps(result.json_metadata)} has no number for x. Collect with "
                "--metadata_func auto from files named like 'd=3,p=0.001.stim', or give --x_func."
            )
        return x

    def y_of(result: sinter.TaskStats) -> sinter.Fit:
        if of_errors:
            return _error_rate(result, kind == "round_rate")
        discards = rate(result.discards, result.shots)
        return sinter.Fit(low=discards.low, best=discards.best, high=discards.high)

    xs = [x_of(result) for result in stats]
    # A metadata key that is the x axis does not make curves. K never changes a rate, so its results are pooled.
    keys = {key for result in stats for key in _metadata(result)}
    on_axis = [key for key in keys if [_metadata(result).get(key) for result in stats] == xs]
    # Nor do rounds that the distance fixes.
    follows_distance = len({(_distance(result), _rounds(result)) for result in stats}) == len(
        set(map(_distance, stats))
    )
    ignored = [*on_axis, "cache", "r", "rounds"] if follows_distance else [*on_axis, "cache"]
    names = _curve_names(stats, arrangement, ignored)
    points: dict[tuple[str, float, str], sinter.TaskStats] = {}
    for result, x in zip(stats, xs, strict=True):
        point = (names[result.strong_id], x, _task_without_cache(result))
        if first := points.get(point):
            result = first + result.with_edits(strong_id=first.strong_id, json_metadata=first.json_metadata)
        points[point] = result
    if empty := sum(result.shots == result.discards for result in points.values() if of_errors):
        warn(f"{empty} of the rows kept no shot, so they have no point in the panel '{kind}'.")
    curves: _Curves = collections.defaultdict(list)
    for (name, at, _), result in points.items():
        curves[name].append((at, y_of(result)))
    _draw_curves(ax, curves)
    ax.set(xlabel=arrangement.x_label, ylabel=_RATE_LABELS[kind])
    _mark_lower_bounds(ax, ((result, x_of(result), y_of(result)) for result in points.values() if of_errors))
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
    # A least-squares line through the logs of the rates, each counted by one over its variance.
    precisions = np.array([2 * SIGMAS / max(math.log(fit.high / fit.low), 1e-12) for _, fit in known]) ** 2
    xs, ys = xs - np.average(xs, weights=precisions), ys - np.average(ys, weights=precisions)
    slope = precisions @ (xs * ys) / (precisions @ xs**2)
    # Points that lie off a line make the factor less certain than their own intervals say.
    misfit = max(1.0, precisions @ (ys - slope * xs) ** 2 / max(1, len(known) - 2))
    return math.exp(slope), math.exp(slope) * math.sqrt(misfit / (precisions @ xs**2))


def _draw_distance(ax: Axes, stats: Stats, arrangement: Arrangement) -> None:
    per_round, curves = all(map(_rounds, stats)), collections.defaultdict(list)
    names = _curve_names(stats, arrangement, ["d", "distance", "r", "rounds"])
    for result in stats:
        if not (distance := _distance(result)):
            raise ValueError(
                f"The row with metadata {json.dumps(result.json_metadata)} gives no distance, as 'd' or 'distance'."
            )
        curves[names[result.strong_id]].append((result, distance, _error_rate(result, per_round)))
    labelled: _Curves = {}
    for name, points in curves.items():
        factor = suppression_factor(
            [(distance, fit) for result, distance, fit in points if not _is_lower_bound(result)]
        )
        label = f"{name}: Λ = {factor[0]:.3g} ± {factor[1]:.1g}" if factor else name
        labelled[label] = [(distance, fit) for _, distance, fit in points]
        _mark_lower_bounds(ax, points)
    _draw_curves(ax, labelled)
    ax.set(xlabel="distance d", ylabel=_RATE_LABELS["round_rate" if per_round else "error_rate"], yscale="log")
    ax.set_xticks(sorted({_distance(result) or 0 for result in stats}))


def _natural_order(name: str) -> list[tuple[float, str]]:
    """So that d=3 comes before d=11, and p=5e-05 before p=0.001."""
    parts = re.split(r"([0-9]+\.?[0-9]*(?:e[-+]?[0-9]+)?)", name)
    return [(float(part), "") if at % 2 else (0.0, part) for at, part in enumerate(parts)]


def _draw_curves(ax: Axes, curves: _Curves) -> None:
    """A band shows each interval, or a bar where a curve has one point."""
    for index, name in enumerate(sorted(curves, key=_natural_order)):
        xs, fits = zip(*sorted(curves[name], key=lambda point: point[0]), strict=True)
        colour, lows, highs = f"C{index % 10}", [fit.low for fit in fits], [fit.high for fit in fits]
        style: Any = {"marker": _MARKERS[index % len(_MARKERS)], "linestyle": _LINES[index // 10 % len(_LINES)]}
        ax.plot(xs, [fit.best for fit in fits], color=colour, label=name, ms=5, markevery=1 + len(xs) // 12, **style)
        ax.fill_between(xs, lows, highs, color=colour, alpha=0.15, lw=0)
        if len(set(xs)) == 1:
            ax.vlines(xs, lows, highs, color=colour)


def _only(stats: Stats, chosen: Stats, what: str, advice: str) -> Stats:
    if not chosen:
        raise ValueError(f"No row has {what}. {advice}")
    if len(chosen) < len(stats):
        warn(f"Only {len(chosen)} of the {len(stats)} rows have {what}, so the others are not in that panel.")
    return chosen


def _with_alpha(stats: Stats) -> Stats:
    return [result for result in stats if "cache" in _metadata(result) and alpha_of(result) is not None]


def _draw_alpha(ax: Axes, stats: Stats, arrangement: Arrangement) -> None:
    stats = _only(stats, _with_alpha(stats), "an α(K)", "Collect with --cache, on a circuit whose walk branches.")
    names, curves = _curve_names(stats, arrangement, ["cache"]), collections.defaultdict(list)
    for result in stats:
        alpha = alpha_of(result)
        curves[names[result.strong_id]].append(
            (result.json_metadata["cache"], sinter.Fit(low=alpha, best=alpha, high=alpha))
        )
    _draw_curves(ax, curves)
    ax.set(xlabel="cache capacity K", ylabel="α(K): share of the tree's saving recovered")
    ax.set_xticks(sorted({result.json_metadata["cache"] for result in stats}))


def _draw_gap(ax: Axes, stats: Stats, arrangement: Arrangement) -> None:
    stats = _only(stats, list(filter(has_gaps, stats)), "a gap histogram", "Collect with --decoders pymatching-gap.")
    names, curves = _curve_names(stats, arrangement, []), _Curves()
    for result in stats:
        # A gap that no shot has repeats the next point.
        curve = list({(point.acceptance, point.logical_error_rate): point for point in gap_curve(result)}.values())
        if not curve:
            warn(f"The row '{names[result.strong_id]}' kept no shot, so it is not in the panel 'gap'.")
            continue
        fits = [_as_drawn(result, point.interval[0], point.logical_error_rate, point.interval[1]) for point in curve]
        points = [(1 - point.acceptance, fit) for point, fit in zip(curve, fits, strict=True)]
        name = names[result.strong_id]
        curves[f"{name} ({result.strong_id[:6]})" if name in curves else name] = points
        _mark_lower_bounds(ax, [(result, *point) for point in points[::10]])
    _draw_curves(ax, curves)
    ax.set(xlabel="discard rate, as the gap cut rises", ylabel=_RATE_LABELS["error_rate"], yscale="log")
