"""Times `rare=True` beside Stim with PyMatching on one core. docs/performance.md has the results.

python experiments/rare_benchmark.py speed     # equivalent shots a second, to 400 errors, set-up included
python experiments/rare_benchmark.py size      # distance 25, and ten times the rounds
"""

import argparse
import os
import time

import pymatching
import stim

import tusq_ftqc
from scaling import measured_alone
from tusq_ftqc._circuit.generators.memory import NOISE_ARGUMENTS

ERRORS = 400
PEER_SECONDS = 3


def memory(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    noise = dict.fromkeys(NOISE_ARGUMENTS, p)
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds or distance, **noise
    )


def peer_shots_a_second(circuit: stim.Circuit) -> float:
    """Without its set-up."""
    sampler = circuit.compile_detector_sampler()
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    shots, start = 0, time.perf_counter()
    while time.perf_counter() - start < PEER_SECONDS:
        events, _ = sampler.sample(2048, separate_observables=True, bit_packed=True)
        matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
        shots += len(events)
    return shots / (time.perf_counter() - start)


def collect(circuit: stim.Circuit, errors: int = ERRORS):
    return tusq_ftqc.collect(tasks=[circuit], decoders=["pymatching"], rare=True, max_errors=errors, num_workers=1)[0]


def speed(points: list[str]) -> None:
    print("| d | p | Rate | Our seconds | The peer's shots a second | Ratio |\n|--:|--:|--:|--:|--:|--:|")
    for distance, p in (point.split(",") for point in points):
        circuit = memory(int(distance), float(p))
        peer, start = peer_shots_a_second(circuit), time.perf_counter()
        stats = collect(circuit)
        seconds = time.perf_counter() - start
        rate, ratio = stats.errors / stats.shots, stats.shots / seconds / peer
        print(f"| {distance} | {p} | {rate:.2e} | {seconds:.2f} | {peer:,.0f} | {ratio:.1e} |", flush=True)


def size() -> None:
    print("| d | Rounds | Errors | Seconds | MiB |\n|--:|--:|--:|--:|--:|")
    for distance, rounds, errors in [(11, 11, ERRORS), (11, 110, ERRORS), (25, 25, 100)]:
        seconds, mebibytes = measured_alone(collect, memory(distance, 1e-3, rounds), errors)
        print(f"| {distance} | {rounds} | {errors} | {seconds:.1f} | {mebibytes:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["speed", "size"])
    parser.add_argument("--points", nargs="+", default=["11,1e-3", "15,1e-3", "21,1e-3", "11,1e-4"], metavar="D,P")
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    speed(args.points) if args.what == "speed" else size()


if __name__ == "__main__":
    main()
