"""Times `rare=True` beside Stim with the same decoder, on one core. docs/performance.md has the results.

python experiments/rare_benchmark.py speed     # equivalent shots a second, to 400 errors, set-up included
python experiments/rare_benchmark.py size      # distance 25, and ten times the rounds
python experiments/rare_benchmark.py decoders --folder FOLDER [--rows NAME ...] [--errors 100]

The last needs the packages chromobius and stimbposd, and the circuits that docs/performance.md names.
"""

import argparse
import os
import pathlib
import time

import sinter
import stim

import tusq_ftqc
from scaling import measured_alone
from tusq_ftqc._circuit.generators.memory import NOISE_ARGUMENTS
from tusq_ftqc._rare.custom_counts import effective_errors

ERRORS = 400
PEER_SECONDS = 3
OTHER_ROWS = ["correlated_d11", "colour_midout_d13", "colour_midout_d17", "bicycle_72@0.0001"]


def memory(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    noise = dict.fromkeys(NOISE_ARGUMENTS, p)
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds or distance, **noise
    )


def peer_shots_a_second(circuit: stim.Circuit, decoder: str | sinter.Decoder = "pymatching") -> float:
    """Without its set-up."""
    sampler = circuit.compile_detector_sampler()
    model = circuit.detector_error_model(decompose_errors=isinstance(decoder, str))
    compiled = (sinter.BUILT_IN_DECODERS[decoder] if isinstance(decoder, str) else decoder).compile_decoder_for_dem(
        dem=model
    )
    shots, start = 0, time.perf_counter()
    while time.perf_counter() - start < PEER_SECONDS:
        events, _ = sampler.sample(2048, separate_observables=True, bit_packed=True)
        compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
        shots += len(events)
    return shots / (time.perf_counter() - start)


def collect(circuit: stim.Circuit, errors: int = ERRORS, decoder: str | sinter.Decoder = "pymatching"):
    named = {"decoders": [decoder]}
    if not isinstance(decoder, str):
        named = {"decoders": ["other"], "custom_decoders": {"other": decoder}}
    return tusq_ftqc.collect(tasks=[circuit], **named, rare=True, max_errors=errors, num_workers=1)[0]


def other_decoders(folder: pathlib.Path, rows: list[str], errors: int) -> None:
    """A row is `correlated_d11`, or a file's name, and then any new noise strength after an @."""
    print("| Circuit | Rate | Precision | Our seconds | The peer's shots a second | Ratio |\n|---|--:|--:|--:|--:|--:|")
    for row in rows:
        circuit, decoder = circuit_and_decoder(folder, row)
        peer, start = peer_shots_a_second(circuit, decoder), time.perf_counter()
        stats = collect(circuit, errors, decoder)
        seconds, rate, as_good_as = time.perf_counter() - start, stats.errors / stats.shots, effective_errors(stats)
        cells = [f"{rate:.2e}", f"±{as_good_as**-0.5:.0%}", f"{seconds:.0f}", f"{peer:,.0f}"]
        print(f"| {row} | {' | '.join(cells)} | {as_good_as / rate / peer / seconds:.1e} |", flush=True)


def circuit_and_decoder(folder: pathlib.Path, row: str) -> tuple[stim.Circuit, str | sinter.Decoder]:
    name, _, p = row.partition("@")
    if name.startswith("correlated_d"):
        return memory(int(name.removeprefix("correlated_d")), float(p or 1e-3)), "pymatching-correlated"
    text = (folder / f"{name}.stim").read_text()
    if name.startswith("colour"):
        import chromobius

        return stim.Circuit(text.replace("(0.0001)", f"({p or 0.0001})")), chromobius.sinter_decoders()["chromobius"]
    import stimbposd

    decoder = stimbposd.SinterDecoder_BPOSD(max_bp_iters=30, bp_method="minimum_sum", osd_order=0, osd_method="osd0")
    return stim.Circuit(text.replace("(0.001)", f"({p or 0.001})")), decoder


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
    parser.add_argument("what", choices=["speed", "size", "decoders"])
    parser.add_argument("--points", nargs="+", default=["11,1e-3", "15,1e-3", "21,1e-3", "11,1e-4"], metavar="D,P")
    parser.add_argument("--folder", type=pathlib.Path, default=pathlib.Path())
    parser.add_argument("--rows", nargs="+", default=OTHER_ROWS, metavar="NAME")
    parser.add_argument("--errors", type=int, default=100)
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    if args.what == "decoders":
        other_decoders(args.folder, args.rows, args.errors)
    else:
        speed(args.points) if args.what == "speed" else size()


if __name__ == "__main__":
    main()
