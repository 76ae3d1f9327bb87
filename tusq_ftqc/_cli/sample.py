"""`tusq sample` and `tusq detect`."""

import argparse
import contextlib
import sys

import numpy as np

from tusq_ftqc._cli.common import add_engine, add_input, check_distinct, engine_options, read_circuit, whole_number
from tusq_ftqc._compile.request import BITS_A_PROBE
from tusq_ftqc._run.loss import LossTotal, loss_of
from tusq_ftqc._run.measurement_sampler import CompiledMeasurementSampler
from tusq_ftqc._run.shot_arrays import batch_sizes
from tusq_ftqc._run.shot_files import FORMATS, check_format, shot_writer
from tusq_ftqc._support.arguments import collected_warnings


def _add_shared(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    parser.add_argument("--out", metavar="FILE", help="Default: standard output.")
    parser.add_argument("--out_format", choices=FORMATS, default="01", help="One of Stim's formats. Default: 01.")
    parser.add_argument("--shots", type=whole_number(0), default=1, help="Default: 1.")
    add_engine(parser)


def add_sample_arguments(parser: argparse.ArgumentParser) -> None:
    _add_shared(parser)
    parser.add_argument(
        "--skip_reference_sample", action="store_true", help="Report flips from the noiseless run, not the records."
    )
    parser.add_argument("--skip_loop_folding", action="store_true", help="As loops are never folded, always so.")
    extra = parser.add_mutually_exclusive_group()
    extra.add_argument(
        "--tries_out",
        metavar="FILE",
        help="Write a line for each shot: its tries in each SELECT block, and then 1 if it ran out of them, else 0.",
    )
    extra.add_argument("--exp_vals_out", metavar="FILE", help="Write the values of EXP_VAL, a line a shot.")
    extra.add_argument(
        "--histogram",
        nargs="?",
        const="records",
        choices=["records", "qiskit"],
        help="Write each bit string with its count. records (the default): the first measurement is leftmost. "
        "qiskit: classical bit 0 is rightmost.",
    )


def add_detect_arguments(parser: argparse.ArgumentParser) -> None:
    _add_shared(parser)
    observables = parser.add_mutually_exclusive_group()
    observables.add_argument("--append_observables", action="store_true", help="Put them after the detectors.")
    observables.add_argument("--prepend_observables", action="store_true", help="Put them before the detectors.")
    observables.add_argument("--obs_out", metavar="FILE", help="Write the observables to this file.")
    parser.add_argument("--obs_out_format", choices=FORMATS, default="01", help="Default: 01.")
    parser.add_argument("--raw", action="store_true", help="Report parities, not flips from the noiseless run.")


def sample(args: argparse.Namespace) -> None:
    check_format(args.out_format, args.shots)
    check_distinct(args.path, args.out, args.exp_vals_out, args.tries_out)
    if args.histogram and args.out_format != "01":
        raise ValueError("--histogram has a format of its own. Leave out --out_format.")
    circuit = read_circuit(args)
    sampler = circuit.compile_sampler(skip_reference_sample=args.skip_reference_sample, **engine_options(args))
    if args.histogram:
        return _write_histogram(sampler, args)
    losses, values_path = LossTotal(), args.exp_vals_out or args.tries_out
    with (
        shot_writer(args.out, args.out_format, num_measurements=circuit.num_measurements) as write,
        open(values_path, "w") if values_path else contextlib.nullcontext() as values_file,
    ):
        for shots in batch_sizes(
            args.shots, circuit.num_measurements + BITS_A_PROBE * (circuit.num_exp_vals + circuit._sizes.loops)
        ):
            if args.tries_out:
                rows, *columns = sampler.sample_with_tries(shots, bit_packed=True)
                values = np.column_stack(columns)
            else:
                rows, values = sampler.sample_with_exp_vals(shots, bit_packed=True)
            write(rows)
            losses.add(loss_of(rows), shots)
            if values_file:
                np.savetxt(values_file, values, fmt="%.17g")
    if losses.loss:
        print(losses.loss, file=sys.stderr)


def _write_histogram(sampler: CompiledMeasurementSampler, args: argparse.Namespace) -> None:
    histogram = sampler.histogram(args.shots, bit_order=args.histogram)
    order = "the first measurement is leftmost" if args.histogram == "records" else "classical bit 0 is rightmost"
    with open(args.out, "w") if args.out else contextlib.nullcontext(sys.stdout) as out:
        out.write(f"# Bits, then shots; {order}.\n")
        if histogram.loss:
            out.write(f"# {histogram.loss}\n")
        out.writelines(f"{bits} {count}\n" for bits, count in histogram.most_common())


def detect(args: argparse.Namespace) -> None:
    check_distinct(args.path, args.out, args.obs_out)
    sampler = read_circuit(args).compile_detector_sampler(raw=args.raw, **engine_options(args))
    # As in Stim, the dets format names the observables even when not asked to.
    unasked = args.out_format == "dets" and not args.append_observables and not args.obs_out
    with collected_warnings() as losses:
        sampler.sample_write(
            args.shots,
            filepath=args.out,
            format=args.out_format,
            prepend_observables=args.prepend_observables or unasked,
            append_observables=args.append_observables,
            obs_out_filepath=args.obs_out,
            obs_out_format=args.obs_out_format,
        )
    for loss in losses:
        print(loss, file=sys.stderr)
