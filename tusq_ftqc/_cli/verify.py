"""`tusq verify`."""

import argparse
import json
import os
import pathlib
import sys

from tusq_ftqc._backends.choice import NAMES
from tusq_ftqc._cli.common import add_input, read_circuit, whole_number
from tusq_ftqc._cli.decoding import (
    add_custom_decoders,
    add_postselection,
    custom_decoders,
    postselected_detectors,
    read_model,
)
from tusq_ftqc._workflows.sweeps.grid import decoder_named
from tusq_ftqc._workflows.verification.report import Verification
from tusq_ftqc._workflows.verification.verify import verify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    add = parser.add_argument
    add("--max_weight", type=whole_number(0), metavar="W", help="The most faults in a set. Default: 3, or D if more.")
    add(
        "--max_seconds",
        type=float,
        metavar="S",
        help="For each report. Default: 10, or minutes if a decoder needs them.",
    )
    add("--max_shots", type=whole_number(1), metavar="N", help="Stop after this many shots, even if time is left.")
    add("--max_sets", type=whole_number(0), default=10, metavar="N", help="Failing sets to list. Default: 10.")
    add(
        "--expect_distance",
        type=whole_number(1),
        metavar="D",
        help="Fail unless the distance is shown to be at least D.",
    )
    add("--decoder", metavar="NAME", help="Decode, and measure the rate however rare it is. Such as pymatching.")
    add("--dem", metavar="FILE", help="The decoder's error model. Default: the proxy's.")
    add_custom_decoders(parser)
    postselection = parser.add_mutually_exclusive_group()
    postselection.add_argument(
        "--postselect",
        nargs="*",
        type=whole_number(0),
        metavar="INDEX",
        help="These detectors only. Default: all, or with a decoder none but its own.",
    )
    add_postselection(postselection)
    add("--proxy", action="store_true", help="Verify the Clifford proxy too.")
    add("--noise_scales", nargs="+", type=float, default=[], metavar="FACTOR", help="Verify with the noise scaled too.")
    add("--plot", metavar="FILE", help="Draw the error rate against the noise scale.")
    add("--replay_dir", metavar="FOLDER", help="Write each listed set as a circuit that has just those faults.")
    add("--json", action="store_true", help="Print the report as JSON.")
    add("--quiet", action="store_true", help="Show no progress.")
    add("--seed", type=whole_number(0), help="Fixes the random streams. Default: fresh entropy.")
    add("--threads", type=whole_number(1), help="Default: one for each core.")
    add("--backend", choices=NAMES, default="auto", help="Default: auto.")
    # Known, so that it is refused with a reason.
    add("--prune_threshold", "--prune_samples", dest="prune", help=argparse.SUPPRESS)


def run(args: argparse.Namespace) -> int:
    if args.plot and not args.noise_scales:
        raise ValueError("--plot draws the curve of --noise_scales. Give that too.")
    if args.plot and not os.path.isdir(os.path.dirname(args.plot) or "."):
        raise ValueError(f"There is no folder for {args.plot}. Make it first.")
    circuit = read_circuit(args)
    postselect = postselected_detectors(args, circuit) if args.postselect is None else args.postselect
    report = verify(
        circuit,
        postselect="auto" if postselect is None else postselect,
        decoder=args.decoder and decoder_named(args.decoder, custom_decoders(args)),
        dem=read_model(args.dem) if args.dem else None,
        max_weight=max(3, args.expect_distance or 0) if args.max_weight is None else args.max_weight,
        max_seconds=args.max_seconds,
        max_shots=args.max_shots,
        max_sets=args.max_sets,
        proxy=args.proxy,
        noise_scales=args.noise_scales,
        seed=args.seed,
        threads=args.threads,
        backend=args.backend,
        prune=args.prune,
        print_progress=not args.quiet,
    )
    print(json.dumps(report.to_dict()) if args.json else report, flush=True)
    if args.replay_dir:
        pathlib.Path(args.replay_dir).mkdir(parents=True, exist_ok=True)
        for number, failing in enumerate(report.failing_faults, start=1):
            comments = "".join(f"# {fault}\n" for fault in failing.faults)
            pathlib.Path(args.replay_dir, f"set_{number}.stim").write_text(comments + str(failing.replay()), "utf-8")
    if args.plot and report.noise_scaling:
        # Matplotlib takes half a second to load.
        from tusq_ftqc._workflows.verification.plot import plot_noise_scaling

        plot_noise_scaling(report, args.plot)
    if report.is_interrupted:
        raise KeyboardInterrupt
    if problem := _unmet_expectation(report, args.expect_distance):
        print(f"tusq verify: {problem}", file=sys.stderr)
    return 3 if problem else 0


def _unmet_expectation(report: Verification, distance: int | None) -> str | None:
    if not report.noiseless_ok:
        only_observables = all(name.startswith("L") for name in report.noiseless_failures)
        hint = " If the observables read a magic state, pass --infidelity."
        return "The noiseless check failed." + hint * only_observables
    if distance and report.fault_distance is not None and report.fault_distance < distance:
        return f"The fault distance is {report.fault_distance}, not {distance}."
    if distance and report.searched_weight < distance - 1:
        return (
            f"Distance {distance} is not shown: the search covered weight {report.searched_weight}. "
            "Raise --max_weight or --max_seconds."
        )
    return None
