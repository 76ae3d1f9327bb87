"""`tusq sample` and `tusq detect`."""

import argparse
import contextlib
import os
import sys

import numpy as np

from tusq_ftqc._api import record_flip_sampler
from tusq_ftqc._cli.common import add_engine, add_input, engine_options, read_circuit, whole_number
from tusq_ftqc._cli.shot_files import FORMATS, shot_writer
from tusq_ftqc._compile.layout import BITS_A_PROBE
from tusq_ftqc._run.loss import Loss, LossTotal, loss_of
from tusq_ftqc._run.samplers import CompiledMeasurementSampler, batch_sizes
from tusq_ftqc._run.settings import Settings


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
    observables.add_argument("--obs_out", metavar="FILE", help="Write the observables to this file.")
    parser.add_argument("--obs_out_format", choices=FORMATS, default="01", help="Default: 01.")
    parser.add_argument("--raw", action="store_true", help="Report parities, not flips from the noiseless run.")


def _check_outputs(args: argparse.Namespace, *outputs: tuple[str | None, str]) -> None:
    if args.shots % 64 and any(file_format == "ptb64" for _, file_format in outputs):
        raise ValueError(f"The ptb64 format needs a multiple of 64 shots, and --shots is {args.shots}.")
    paths = [os.path.realpath(path) for path in (args.path, *(path for path, _ in outputs)) if path]
    for path in paths:
        if paths.count(path) > 1 and (os.path.isfile(path) or not os.path.exists(path)):
            raise ValueError(f"{path} is named twice, so one use would overwrite the other. Choose another output.")


def _report(loss: Loss | None) -> None:
    if loss:
        print(loss, file=sys.stderr)


def sample(args: argparse.Namespace) -> None:
    _check_outputs(args, (args.out, args.out_format), (args.exp_vals_out, "01"))
    if args.histogram and args.out_format != "01":
        raise ValueError("--histogram has a format of its own. Leave out --out_format.")
    if args.exp_vals_out and args.skip_reference_sample:
        raise ValueError("Give only one of --exp_vals_out and --skip_reference_sample.")
    circuit, options = read_circuit(args), engine_options(args)
    if args.skip_reference_sample:
        sampler = record_flip_sampler(circuit, Settings.read(options))
    else:
        sampler = circuit.compile_sampler(**options)
    if args.histogram:
        return _write_histogram(sampler, args)
    losses = LossTotal()
    with (
        shot_writer(args.out, args.out_format, num_measurements=circuit.num_measurements) as write,
        open(args.exp_vals_out, "w") if args.exp_vals_out else contextlib.nullcontext() as values_file,
    ):
        for shots in batch_sizes(args.shots, circuit.num_measurements + BITS_A_PROBE * circuit.num_exp_vals):
            rows, values = sampler.sample_with_exp_vals(shots, bit_packed=True)
            write(rows)
            losses.add(loss_of(rows), shots)
            if values_file:
                np.savetxt(values_file, values, fmt="%.17g")
    _report(losses.loss)


def _write_histogram(sampler: CompiledMeasurementSampler, args: argparse.Namespace) -> None:
    histogram = sampler.histogram(args.shots, bit_order=args.histogram)
    order = "the first measurement is leftmost" if args.histogram == "records" else "classical bit 0 is rightmost"
    with open(args.out, "w") if args.out else contextlib.nullcontext(sys.stdout) as out:
        out.write(f"# Bits, then shots; {order}.\n" + f"# {histogram.loss}\n" * bool(histogram.loss))
        out.writelines(f"{bits} {count}\n" for bits, count in histogram.most_common())


def detect(args: argparse.Namespace) -> None:
    _check_outputs(args, (args.out, args.out_format), *[(args.obs_out, args.obs_out_format)] * bool(args.obs_out))
    circuit = read_circuit(args)
    sampler, losses = circuit.compile_detector_sampler(raw=args.raw, **engine_options(args)), LossTotal()
    detectors, observables = circuit.num_detectors, circuit.num_observables
    # As in Stim, the dets format names the observables even when not asked to.
    unasked = args.out_format == "dets" and not args.append_observables and not args.obs_out
    appended = args.append_observables or unasked
    with contextlib.ExitStack() as stack:
        columns = {"num_detectors": detectors, "num_observables": observables if appended else 0}
        write = stack.enter_context(shot_writer(args.out, args.out_format, unasked, **columns))
        if args.obs_out:
            write_flips = stack.enter_context(
                shot_writer(args.obs_out, args.obs_out_format, num_observables=observables)
            )
        for shots in batch_sizes(args.shots, detectors + observables):
            if args.obs_out:
                rows, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
                write_flips(flips)
            else:
                rows = sampler.sample(shots, append_observables=appended, bit_packed=True)
            write(rows)
            losses.add(loss_of(rows), shots)
    _report(losses.loss)
