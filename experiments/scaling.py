"""How the cost follows the threads, the rounds and the shots. docs/performance.md has the results.

python experiments/scaling.py threads FILE    # counts of 1e12 shots, on two threads against one
python experiments/scaling.py rounds          # time and memory, for ten times the rounds
python experiments/scaling.py memory FILE     # peak memory at p = 0.05, for ten times the shots
python experiments/scaling.py start           # whole commands on a tiny file, beside Stim's
python experiments/scaling.py histogram       # of three qubits, at 1e6 shots and at 1e12
"""

import argparse
import concurrent.futures
import multiprocessing
import pathlib
import resource
import statistics
import subprocess
import sys
import time

from tusq_ftqc import Circuit
from tusq_ftqc._circuit.generators.memory import NOISE_ARGUMENTS, memory

PAIRS = 15


def count(text: str, shots: int, threads: int = 1, postselect: str | None = "all") -> None:
    Circuit(text).compile_counter(postselect, threads=threads).count(shots)


def sample(text: str, shots: int) -> None:
    Circuit(text).compile_detector_sampler().sample(shots, bit_packed=True)


def measured(job, *args) -> tuple[float, float]:
    """The seconds, and how far the peak of memory rose, in MiB."""
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    job(*args)
    return time.perf_counter() - start, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def measured_alone(job, *args) -> tuple[float, float]:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(measured, job, *args).result()


def threads(text: str) -> None:
    # A shared machine's speed drifts, so each ratio is of two neighbouring runs.
    pairs = [[measured(count, text, 10**12, number)[0] for number in (1, 2)] for _ in range(PAIRS)]
    low, middle, high = statistics.quantiles([one / two for one, two in pairs])
    one, two = map(statistics.median, zip(*pairs, strict=True))
    print(f"{one:.2f} s and {two:.2f} s; median ratio {middle:.2f}, quartiles {low:.2f} and {high:.2f}")


def surface_code(distance: int, num_rounds: int, over_rotation: float = 0) -> str:
    noise = dict.fromkeys(NOISE_ARGUMENTS, 0.001)
    return memory("surface_code", "rotated_memory_z", distance, num_rounds, noise, over_rotation, "Z")


def with_t_gates(num_rounds: int) -> str:
    """51 more qubits, each of which takes a T gate, controls a data qubit, and is read at the end."""
    extra = range(600, 651)
    names, pairs = " ".join(map(str, extra)), " ".join(f"{q} {1 + 2 * (q % 15)}" for q in extra)
    before, loop, after = surface_code(15, num_rounds).partition("REPEAT")
    detectors = "".join(f"DETECTOR rec[-{back + 1}]\n" for back in range(len(extra)))
    return f"{before}RX {names}\nT {names}\nCX {pairs}\n{loop}{after}\nMX {names}\n{detectors}"


def rounds() -> None:
    print("| Circuit | Shots | Rounds | Seconds | MiB |\n|---|--:|--:|--:|--:|")
    for name, text_of, fewest, shots in [
        ("Surface code, d = 15", lambda r: surface_code(15, r), 15, 1),
        ("The same with 51 T gates, 500 qubits", with_t_gates, 10, 1),
        ("Surface code, d = 3, over-rotated after every gate", lambda r: surface_code(3, r, 0.02), 30, 1000),
        ("The same", lambda r: surface_code(3, r, 0.02), 1000, 1),
        ("The same", lambda r: surface_code(3, r, 0.02), 1000, 200),
    ]:
        runs = [[measured_alone(sample, text_of(r), shots) for _ in range(3)] for r in (fewest, 10 * fewest)]
        (short, small), (long, large) = map(statistics.median, runs)
        figures = f"{short:.2f}, {long:.2f} | {small:.0f}, {large:.0f}"
        print(f"| {name} | {shots} | {fewest}, {10 * fewest} | {figures} |", flush=True)


def peak_memory(text: str) -> None:
    for name, job, fewest, more in [("counts", count, 10**6, (1, None)), ("records", sample, 10**6, ())]:
        for shots in (fewest, 10 * fewest):
            seconds, size = measured_alone(job, text.replace("0.001", "0.05"), shots, *more)
            print(f"{name}, {shots:.0e} shots: {seconds:.1f} s, {size:.0f} MiB", flush=True)


def start_up() -> None:
    folder = pathlib.Path(sys.executable).parent
    commands = {
        "tusq sample": [folder / "tusq", "sample"],
        "stim sample": [folder / "stim", "sample"],
        "import numpy": [sys.executable, "-c", "import numpy"],
    }

    def run(command: list) -> None:
        subprocess.run(command, input=b"H 0\nS[T] 0\nH 0\nM 0\n", stdout=subprocess.DEVNULL, check=True)

    runs = [[measured(run, command)[0] for command in commands.values()] for _ in range(PAIRS)]
    for name, seconds in zip(commands, zip(*runs, strict=True), strict=True):
        print(f"{name}: {statistics.median(seconds):.3f} s")


def histograms() -> None:
    circuit = Circuit("H 0 1 2\nT 0 1\nCX 0 2\nDEPOLARIZE2(0.01) 0 2\nH 0 1\nM 0 1 2")
    for shots in (10**6, 10**12):
        seconds = [measured(circuit.compile_sampler().histogram, shots)[0] for _ in range(PAIRS)]
        print(f"{shots:.0e} shots: {statistics.median(seconds):.4f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    plain_jobs = {"rounds": rounds, "start": start_up, "histogram": histograms}
    for name in plain_jobs:
        commands.add_parser(name)
    for name in ("threads", "memory"):
        commands.add_parser(name).add_argument("file", type=pathlib.Path)
    args = parser.parse_args()
    if args.command in plain_jobs:
        plain_jobs[args.command]()
    else:
        (threads if args.command == "threads" else peak_memory)(args.file.read_text())


if __name__ == "__main__":
    main()
