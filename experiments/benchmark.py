"""Times tusq-ftqc beside the best of Clifft, SymFT and ticit (and Stim, where it applies) on one core.

    python experiments/benchmark.py FOLDER_OF_CIRCUITS [MORE_FOLDERS] [--only msc_d5]

Our time includes reading the text, compiling and making a fresh sampler. A peer's time is for sampling alone, at
its fastest setting. docs/performance.md has the results.
"""

import argparse
import os
import pathlib
import statistics
import time

import peers
import tusq_ftqc

# The jobs that have shots of their own. Every other job has as many as the best peer does in --seconds.
FIXED_JOBS = {
    ("msc_d3", "counts"): [10**12],
    ("msc_d3", "records"): [10**7],
    ("msc_d5", "counts"): [10**7, 10**12],
    ("msc_d5", "records"): [10**6, 10**7],
}
# A peer's rows can take a byte a bit, so a long job is made of calls of this size.
MOST_SHOTS_A_CALL = 10**6


def time_peer(run: peers.Runner, shots: int) -> tuple[float, float]:
    """Shots a second, and the share of them with a detection."""
    seconds = flagged = 0.0
    for first in range(0, shots, MOST_SHOTS_A_CALL):
        batch, start = min(MOST_SHOTS_A_CALL, shots - first), time.perf_counter()
        share = run(batch)
        seconds += time.perf_counter() - start
        flagged += share() * batch
    return shots / seconds, flagged / shots


def probe(run: peers.Runner, seconds: float) -> float:
    shots = 1
    while shots / (rate := time_peer(run, shots)[0]) < seconds / 2:
        shots = max(shots + 1, min(30 * shots, round(rate * seconds)))
    return rate


def seconds_a_shot(run: peers.Runner, shots: int) -> float:
    """From the difference of two runs, which leaves out a set-up that is long beside a few shots."""
    while True:
        few, more = (count / time_peer(run, count)[0] for count in (shots, 3 * shots))
        if more - few > max(0.15, few / 4):
            return (more - few) / (2 * shots)
        shots *= 4


def time_ours(text: str, counts: bool, shots: int) -> tuple[float, float]:
    start = time.perf_counter()
    circuit = tusq_ftqc.Circuit(text)
    if counts:
        discards = circuit.compile_counter(postselect="all").count(shots).discards
        return time.perf_counter() - start, discards / shots
    rows, _ = circuit.compile_detector_sampler().sample(shots, separate_observables=True, bit_packed=True)
    return time.perf_counter() - start, peers.share_with_events(rows)()


def as_ratio(ratio: float) -> str:
    """To two digits, which is all that timings on a shared machine deserve."""
    return f"{float(f'{ratio:.2g}'):,.{(ratio < 10) + (ratio < 1)}f}×"


def reference_of(circuit: tusq_ftqc.Circuit) -> list[bool]:
    # With one seed, a raw row and a row of flips are the same shot, and so differ by the reference.
    raw, flips = (circuit.compile_detector_sampler(seed=0, raw=raw).sample(1)[0] for raw in (True, False))
    return (raw ^ flips).tolist()


def run_job(path: pathlib.Path, job: str, seconds: float, p: float | None) -> None:
    text, counts = path.read_text().replace("0.001", str(p or 0.001)), job == "counts"
    circuit = tusq_ftqc.Circuit(text)
    is_clifford = "[T" not in str(circuit) and "theta=" not in str(circuit)
    runners = dict(peers.runners(text, reference_of(circuit), counts, is_clifford))
    rates = {name: probe(run, seconds / 15) for name, run in runners.items()}
    best = max(rates, key=rates.__getitem__)
    peer_rate, peer_share = time_peer(runners[best], max(1, round(rates[best] * seconds)))
    peer_rate = max(peer_rate, rates[best])
    for shots in ({} if p else FIXED_JOBS).get((path.stem, job), [max(1, round(peer_rate * seconds))]):
        runs = [time_ours(text, counts, shots) for _ in range(3)]
        ours = statistics.median(run[0] for run in runs)
        ratio = shots / ours / peer_rate
        print(
            f"| `{path.stem}` | {job} | {shots:.2g} | {ours:.3f} | {best} | {peer_rate:.2g} "
            f"| {as_ratio(ratio)} | {runs[0][1]:.2%}, {peer_share:.2%} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=pathlib.Path, nargs="+")
    parser.add_argument("--only", default="", help="Run only the circuits whose names hold this text.")
    parser.add_argument("--seconds", type=float, default=10, help="The length of the best peer's run.")
    parser.add_argument("--p", type=float, help="Replace the noise strength 0.001.")
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    print(peers.versions(), end="\n\n")
    print("| Circuit | Job | Shots | Our seconds | Best peer | Its shots a second | Ratio | Detected: ours, peer's |")
    print("|---|---|--:|--:|---|--:|--:|--:|")
    for path in sorted(path for folder in args.folders for path in folder.glob("*.stim")):
        # Some peers read a tagged T as S, so only the written form is the same job for all.
        if args.only in path.stem and "[T]" not in path.read_text() and not path.stem.endswith("_proxy"):
            # An end-to-end protocol is decoded, so a count with every detector postselected is no job for it.
            for job in ("records",) if path.stem.startswith("end2end") else ("counts", "records"):
                run_job(path, job, args.seconds, args.p)


if __name__ == "__main__":
    main()
