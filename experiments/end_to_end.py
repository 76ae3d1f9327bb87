"""Gap curves of the end-to-end cultivation of Gidney, Shutty and Jones. docs/verification.md has the results.

FOLDER holds end2end_d3_proxy.stim and end2end_d5_proxy.stim, from their generator at uniform noise 0.001. With their
stats.csv beside those, the proxies are compared with it.
"""

import argparse
import itertools
import math
import pathlib
import resource
import time

import sinter

import tusq_ftqc
from tusq_ftqc._rare.custom_counts import gap_curve
from tusq_ftqc._support.limits import available_cores

DIRECT_SECONDS = 10
TOP_GAP = {3: 60, 5: 100}


def direct_shots_a_second(circuit: tusq_ftqc.Circuit) -> float:
    """With the same decoder, without the set-up, and as if every core were as fast as one alone."""
    counter, total = circuit.compile_counter(decoder="desaturation"), sinter.AnonTaskStats()
    while total.seconds < DIRECT_SECONDS:
        total += counter.count(20_000)
    return available_cores() * total.shots / total.seconds


def compare_with_published(curve: list, path: pathlib.Path, distance: int) -> None:
    (row,) = (s for s in sinter.read_stats_from_csv_files(path) if s.json_metadata.get("d1") == distance)
    sigmas = [
        (own.logical_error_rate - other.logical_error_rate) / math.hypot(own.standard_error, other.standard_error)
        for own, other in zip(curve, gap_curve(row), strict=False)
        if other.logical_error_rate * other.acceptance * row.shots >= 20
    ]
    print(f"Against the published row, at {len(sigmas)} gaps: from {min(sigmas):.1f} to {max(sigmas):.1f} sigma.")


def measure(folder: pathlib.Path, distance: int, p: float, gates: str, seconds: float | None) -> None:
    text = (folder / f"end2end_d{distance}_proxy.stim").read_text().replace("(0.001)", f"({p})")
    start = time.perf_counter()
    circuit = tusq_ftqc.Circuit(text, s_to_t=gates == "T")
    report = tusq_ftqc.verify(circuit, decoder="desaturation", max_seconds=seconds)
    taken, curve = time.perf_counter() - start, report.gap_curve[: TOP_GAP[distance] + 1]
    peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    errors = [point.standard_error / (point.logical_error_rate or math.nan) for point in curve]
    print(
        f"\nd = {distance}, p = {p}, {gates} gates: {taken:.0f} s, at most {peak >> 10} MiB, worst ±{max(errors):.1%}"
    )
    print("Only a lower bound." if report.is_lower_bound else f"Parts: {report.infidelity_parts}")
    for point, error in list(zip(curve, errors, strict=True))[::10]:
        print(f"| {point.least_gap} | {point.acceptance:.5f} | {point.logical_error_rate:.3e} | ±{error:.1%} |")
    shots = 1 / (errors[-1] ** 2 * curve[-1].logical_error_rate * curve[-1].acceptance)
    ratio = shots / direct_shots_a_second(circuit) / taken
    print(f"For that precision at the last gap, direct sampling takes {ratio:.1e} times as long.")
    if gates == "S" and p == 0.001 and (folder / "stats.csv").exists():
        compare_with_published(report.gap_curve, folder / "stats.csv", distance)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=pathlib.Path)
    parser.add_argument("--distance", nargs="+", type=int, choices=TOP_GAP, default=[3, 5])
    parser.add_argument("--p", nargs="+", type=float, default=[0.001, 0.0005])
    parser.add_argument("--gates", nargs="+", choices=["T", "S"], default=["T", "S"])
    parser.add_argument("--max_seconds", type=float, help="For each curve. Default: as in verify.")
    args = parser.parse_args()
    for distance, p, gates in itertools.product(args.distance, args.p, args.gates):
        measure(args.folder, distance, p, gates, args.max_seconds)


if __name__ == "__main__":
    main()
