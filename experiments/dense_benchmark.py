"""Times logical-level circuits beside Clifft and Qiskit Aer, and measures the memory of a wide state.

    python experiments/dense_benchmark.py FOLDER_OF_CIRCUITS
    python experiments/dense_benchmark.py --memory 28

The circuits have their noise at 0.001, which is replaced for the other rows. Compiling is included. The peers'
times are extrapolated from a few seconds of shots, as they are linear in them.
"""

import argparse
import os
import pathlib
import re
import resource
import statistics
import time

import numpy as np

import benchmark
import peers
from fidelity import pruning_error
from tusq_ftqc import Circuit, NoiseModel
from tusq_ftqc._circuit.generators.algorithms import fourier_transform


def our_seconds(text: str, shots: int, **options) -> float:
    def once() -> float:
        start = time.perf_counter()
        Circuit(text).compile_sampler(**options).sample(shots, bit_packed=True)
        return time.perf_counter() - start

    first = once()
    return first if first > 5 else statistics.median([first, once(), once()])


def clifft_figures(text: str, searched: bool) -> tuple[float, float]:
    start = time.perf_counter()
    runners = list(peers.clifft_runners(text, [], counts=False, searches=[searched]))
    return time.perf_counter() - start, max(benchmark.probe(run, 0.7) for _, run in runners)


def compare(path: pathlib.Path) -> None:
    cores = os.sched_getaffinity(0)
    # Only with one active qubit is it quick to take so many exact shots.
    many = [(0.01, 10**6, {})] * path.stem.startswith("qft") + [(0.01, 10**6, {"prune": True})]
    for p, shots, options in [(0.001, 20_000, {}), (0.01, 20_000, {}), *many]:
        text = re.sub(r"\(0\.001\)", f"({p})", path.read_text())
        os.sched_setaffinity(0, {min(cores)})
        if not options:
            # Each as a pair: the seconds to compile, and the shots a second after that.
            default, searched = (clifft_figures(text, searched) for searched in (False, True))
            aer = 1 / benchmark.seconds_a_shot(peers.aer_runner(text), 4)
        ours = our_seconds(text, shots, **options)
        os.sched_setaffinity(0, cores)
        last = (
            f"δ = {pruning_error(Circuit(text)):.1%}"
            if options
            else f"{ours / our_seconds(text, shots, threads=2):.2f}×"
        )
        theirs = [start + shots / rate for start, rate in (default, searched, (0, aer))]
        ratios = " | ".join(benchmark.as_ratio(seconds / ours) for seconds in theirs)
        print(
            f"| `{path.stem}` | {p}{', pruned' * bool(options)} | {shots:.0e} | {ours:.3f} | {ratios} | {last} |",
            flush=True,
        )


def wide_state(n: int) -> None:
    """A plain QFT keeps one qubit active, so it is put between layers that entangle all of them."""
    qubits, rng = " ".join(map(str, range(n))), np.random.default_rng(0)
    turns = [f"R_Y({rng.random()}) {q}" for q in range(n)]
    ring = "MPP " + "*".join(f"X{q}" for q in range(n))
    noiseless = Circuit("\n".join([*turns, *fourier_transform(n), *turns, ring, f"M {qubits}"]))
    start = time.perf_counter()
    sampler = noiseless.with_noise(NoiseModel(depolarize2=1e-4)).compile_sampler(cache=0, threads=2, seed=1)
    sampler.sample(30)
    peak, k = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, sampler._runner.k
    seconds = time.perf_counter() - start
    print(f"k = {k}: peak memory {peak / 2**30:.2f} GiB, {peak / (16 << k):.3f} states; {seconds:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=pathlib.Path, nargs="?")
    parser.add_argument("--memory", type=int, metavar="QUBITS")
    args = parser.parse_args()
    if args.memory:
        wide_state(args.memory)
    if args.folder:
        print("| Circuit | p | Shots | Our seconds | Clifft | Clifft, searched | Aer | Two threads, or δ |")
        print("|---|---|--:|--:|--:|--:|--:|--:|")
        for path in sorted(args.folder.glob("*.stim")):
            compare(path)


if __name__ == "__main__":
    main()
