"""The error rate against the scale of the noise."""

import numpy as np
from matplotlib.figure import Figure

from tusq_ftqc._support.arguments import warn
from tusq_ftqc._workflows.verification.report import Verification


def plot_noise_scaling(report: Verification, path: str) -> None:
    figure = Figure(figsize=(5, 4.5), layout="constrained")
    ax = figure.subplots()
    points = sorted(report.noise_scaling, key=lambda point: point.noise_scale)
    for name, reports in (("circuit", points), ("Clifford proxy", [point.proxy for point in points])):
        shown = [
            (point.noise_scale, each.logical_error_rate, each.interval)
            for point, each in zip(points, reports, strict=True)
            if each and each.logical_error_rate
        ]
        if shown:
            scales, rates, intervals = zip(*shown, strict=True)
            ax.errorbar(
                scales,
                rates,
                abs(np.transpose(intervals) - rates),
                marker="o" if name == "circuit" else "s",
                capsize=3,
                label=name,
            )
        if missing := sum(bool(each) for each in reports) - len(shown):
            warn(f"The {name} had no error at {missing} of the scales, so those have no point. Raise --max_seconds.")
    if ax.containers:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    ax.set(xscale="log", yscale="log", xlabel="noise scale", ylabel="logical errors per kept shot, with 95% intervals")
    ax.set_xticks([point.noise_scale for point in points], [f"{point.noise_scale:g}" for point in points])
    ax.set_xticks([], minor=True)
    ax.grid(alpha=0.4)
    figure.savefig(path, dpi=130)
