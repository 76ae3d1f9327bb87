"""`tusq sample` and `tusq detect`."""

import argparse
import os
from collections.abc import Iterator

from tusq_ftqc._api import record_flip_sampler
from tusq_ftqc._cli.common import add_input, read_circuit, whole_number
from tusq_ftqc._cli.shot_files import FORMATS, shot_writer
from tusq_ftqc._results.settings import Settings

# Larger batches share more work, and smaller ones take less memory and start the output sooner.
_MOST_SHOTS_A_BATCH = 1 << 20
_MOST_BITS_A_BATCH = 1 << 28


def _add_shared(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    parser.add_argument("--out", metavar="FILE", help="Default: standard output.")
    parser.add_argument("--out_format", choices=FORMATS, default="01", help="One of Stim's formats. Default: 01.")
    parser.add_argument("--shots", type=whole_number(0), default=1, help="Default: 1.")
    parser.add_argument("--seed", type=whole_number(0), help="The same command then gives the same output.")
    parser.add_argument("--threads", type=whole_number(1), default=1, help="Default: 1.")
    parser.add_argument("--cache", type=whole_number(0), metavar="K", help="Default: what memory allows.")


def add_sample_arguments(parser: argparse.ArgumentParser) -> None:
    _add_shared(parser)
    parser.add_argument(
        "--skip_reference_sample", action="store_true", help="Report flips from the noiseless run, not the records."
    )
    parser.add_argument("--skip_loop_folding", action="store_true", help="As loops are never folded, always so.")


def add_detect_arguments(parser: argparse.ArgumentParser) -> None:
    _add_shared(parser)
    observables = parser.add_mutually_exclusive_group()
    observables.add_argument("--append_observables", action="store_true", help="Put them after the detectors.")
    observables.add_argument("--obs_out", metavar="FILE", help="Write the observables to this file.")
    parser.add_argument("--obs_out_format", choices=FORMATS, default="01", help="Default: 01.")
    parser.add_argument("--raw", action="store_true", help="Report parities, not flips from the noiseless run.")


def _batches(shots: int, columns: int) -> Iterator[int]:
    size = 64 * max(1, min(_MOST_SHOTS_A_BATCH, _MOST_BITS_A_BATCH // max(1, columns)) // 64)
    return (min(size, shots - first) for first in range(0, shots, size))


def _check_outputs(args: argparse.Namespace, *outputs: tuple[str | None, str]) -> None:
    if args.shots % 64 and any(file_format == "ptb64" for _, file_format in outputs):
        raise ValueError(f"The ptb64 format needs a multiple of 64 shots, and --shots is {args.shots}.")
    paths = [os.path.realpath(path) for path in (args.path, *(path for path, _ in outputs)) if path]
    for path in paths:
        if paths.count(path) > 1 and (os.path.isfile(path) or not os.path.exists(path)):
            raise ValueError(f"{path} is named twice, so one use would overwrite the other. Choose another output.")


def sample(args: argparse.Namespace) -> None:
    _check_outputs(args, (args.out, args.out_format))
    circuit = read_circuit(args)
    if args.skip_reference_sample:
        sampler = record_flip_sampler(circuit, Settings(args.seed, args.threads, args.cache))
    else:
        sampler = circuit.compile_sampler(seed=args.seed, threads=args.threads, cache=args.cache)
    with shot_writer(args.out, args.out_format, num_measurements=circuit.num_measurements) as write:
        for shots in _batches(args.shots, circuit.num_measurements):
            write(sampler.sample(shots, bit_packed=True))


def detect(args: argparse.Namespace) -> None:
    _check_outputs(args, (args.out, args.out_format), *[(args.obs_out, args.obs_out_format)] * bool(args.obs_out))
    circuit = read_circuit(args)
    sampler = circuit.compile_detector_sampler(seed=args.seed, threads=args.threads, cache=args.cache, raw=args.raw)
    detectors, observables = circuit.num_detectors, circuit.num_observables
    batches = _batches(args.shots, detectors + observables)
    if args.obs_out:
        with (
            shot_writer(args.out, args.out_format, num_detectors=detectors) as write_detectors,
            shot_writer(args.obs_out, args.obs_out_format, num_observables=observables) as write_observables,
        ):
            for shots in batches:
                detector_rows, observable_rows = sampler.sample(shots, separate_observables=True, bit_packed=True)
                write_detectors(detector_rows)
                write_observables(observable_rows)
        return
    # As in Stim, the dets format names the observables even when not asked to.
    unasked = args.out_format == "dets" and not args.append_observables
    appended = args.append_observables or unasked
    columns = {"num_detectors": detectors, "num_observables": observables if appended else 0}
    with shot_writer(args.out, args.out_format, unasked, **columns) as write:
        for shots in batches:
            write(sampler.sample(shots, append_observables=appended, bit_packed=True))
