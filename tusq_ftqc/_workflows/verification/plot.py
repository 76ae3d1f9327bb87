"""The error rate of reports, against the scale of the noise or against the cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tusq_ftqc._support.arguments import warn
from tusq_ftqc._workflows.verification.report import NOT_TUNED_AGAIN, Verification


def plot_noise_scaling(report: Verification, path: str) -> None:
    figure = Figure(figsize=(5, 4.5), layout="constrained")
    ax = figure.subplots()
    points = sorted(report.noise_scaling, key=lambda point: point.noise_scale)
    for name, marker, reports in (("circuit", "o", points), ("Clifford proxy", "s", [point.proxy for point in points])):
        measured = [(point.noise_scale, each) for point, each in zip(points, reports, strict=True) if each]
        shown = [(scale, each.logical_error_rate, each) for scale, each in measured if each.logical_error_rate]
        if shown:
            scales, rates, _ = zip(*shown, strict=True)
            below = [rate - each.interval[0] for _, rate, each in shown]
            # A lower bound's bar ends at its point, where an arrow goes on.
            above = [0.0 if each.is_lower_bound else each.interval[1] - rate for _, rate, each in shown]
            ax.errorbar(scales, rates, np.abs([below, above]), marker=marker, capsize=3, label=name)
        for scale, rate, each in shown:
            if each.is_lower_bound:
                ax.annotate("↑", (scale, rate), ha="center", va="bottom")
                ax.set_title("Points marked ↑ are only lower bounds.", fontsize="small")
        if missing := len(measured) - len(shown):
            warn(f"The {name} had no error at {missing} of the scales, so those have no point. Raise --max_seconds.")
    if report.decoder:
        figure.suptitle(NOT_TUNED_AGAIN.replace(": ", ":\n"), fontsize="small")
    if ax.containers:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    ax.set(xscale="log", yscale="log", xlabel="noise scale", ylabel="logical errors per kept shot, with 95% intervals")
    ax.set_xticks([point.noise_scale for point in points], [f"{point.noise_scale:g}" for point in points])
    ax.set_xticks([], minor=True)
    ax.grid(alpha=0.4)
    figure.savefig(path, dpi=130)


def draw_costs(figure: Figure, reports: Mapping[str, Mapping[str, Any]]) -> None:
    """A curve through the least gaps of each report, or a point if it has none. They are as from `to_dict`."""
    ax = figure.subplots()
    for name, report in reports.items():
        # A point with less than a few errors' precision would only draw noise.
        points = [
            point
            for point in report["gap_curve"] or [report]
            if point.get("qubit_rounds") and point["logical_error_rate"] > 2 * point["standard_error"]
        ]
        if not points:
            warn(f"{name} has no rate with a cost, so it is left out. Verify it with postselection, or for longer.")
            continue
        costs, rates = ([point[key] for point in points] for key in ("qubit_rounds", "logical_error_rate"))
        label = name + " (approximate gaps)" * bool(report["gap_approximation"])
        (line,) = ax.plot(costs, rates, ".-", label=label + " (lower bound)" * report["is_lower_bound"])
        lows, highs = zip(*(point["interval"] for point in points), strict=True)
        ax.vlines(costs, lows, rates if report["is_lower_bound"] else highs, line.get_color(), alpha=0.3)
    if not ax.lines:
        raise ValueError("No report has a rate with a cost. Make them with this version's `tusq verify --json`.")
    ax.set(xscale="log", yscale="log", xlabel="expected qubit-rounds for each kept shot")
    ax.set(ylabel="logical errors per kept shot, with 95% intervals")
    ax.grid(alpha=0.4, which="both")
    for text in ax.legend(fontsize="small").get_texts():
        text.set_parse_math(False)
    figure.set_layout_engine("constrained")
