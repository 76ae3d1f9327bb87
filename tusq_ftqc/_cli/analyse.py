"""`tusq dem`, `tusq diagram` and `tusq m2d`."""

import argparse
import os
import pathlib
import shutil
import sys
import tempfile

from tusq_ftqc._cli.common import add_input, add_reading, check_distinct, read_circuit, read_circuits, write_text
from tusq_ftqc._decode.model import proxy_model
from tusq_ftqc._run.shot_files import FORMATS


def add_dem_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    parser.add_argument("--out", metavar="FILE", help="Default: standard output.")


def dem(args: argparse.Namespace) -> None:
    check_distinct(args.path, args.out)
    write_text(args.out, f"{proxy_model(read_circuit(args)._operations)}\n")


def _ticks(text: str) -> range:
    first, _, end = text.partition(":")
    return range(int(first), int(end) if end else int(first) + 1)


def add_diagram_arguments(parser: argparse.ArgumentParser) -> None:
    add_dem_arguments(parser)
    parser.add_argument(
        "--type", default="timeline-text", help="As in Stim, such as timeline-svg. Default: timeline-text."
    )
    parser.add_argument("--tick", type=_ticks, metavar="FIRST[:END]", help="For a slice. Default: all.")


def diagram(args: argparse.Namespace) -> None:
    check_distinct(args.path, args.out)
    write_text(args.out, f"{read_circuit(args).diagram(args.type, tick=args.tick)}\n")


def add_m2d_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--circuit", required=True, metavar="FILE", help="The circuit that gave the records.")
    add("--in", dest="path", metavar="FILE", help="The records. Default: standard input.")
    add("--out", metavar="FILE", help="Default: standard output.")
    add("--obs_out", metavar="FILE", help="Write the observables to this file.")
    add("--sweep", metavar="FILE", help="Each shot's sweep bits, for a Clifford circuit.")
    for name in ("in", "out", "obs_out", "sweep"):
        add(f"--{name}_format", choices=FORMATS, default="01", help=f"That of --{name}. Default: 01.")
    add("--append_observables", action="store_true", help="Put them after the detectors.")
    add("--skip_reference_sample", action="store_true", help="The records are already flips from the noiseless run.")
    add_reading(parser)


def m2d(args: argparse.Namespace) -> None:
    check_distinct(args.circuit, args.path, args.out, args.obs_out, args.sweep)
    (circuit,) = read_circuits(args, [args.circuit])
    if args.sweep:
        circuit._as_clifford("--sweep", "Convert the shots of each value in Python, with sweep_bits=.")
    converter = circuit.compile_m2d_converter(skip_reference_sample=args.skip_reference_sample)
    for path in filter(None, (args.path, args.sweep)):
        os.stat(path)
    # Stim converts only files.
    with tempfile.TemporaryDirectory() as folder:
        records, events = pathlib.Path(folder, "records"), pathlib.Path(folder, "events")
        if args.path is None:
            with records.open("wb") as file:
                shutil.copyfileobj(sys.stdin.buffer, file)
        try:
            converter.convert_file(
                measurements_filepath=args.path or str(records),
                measurements_format=args.in_format,
                sweep_bits_filepath=args.sweep,
                sweep_bits_format=args.sweep_format,
                detection_events_filepath=args.out or str(events),
                detection_events_format=args.out_format,
                append_observables=args.append_observables,
                obs_out_filepath=args.obs_out,
                obs_out_format=args.obs_out_format,
            )
        except (ValueError, RuntimeError) as error:
            raise ValueError(
                f"{args.path or 'standard input'}: {' '.join(str(error).split())} The circuit has "
                f"{circuit.num_measurements} records. Check that, and --in_format."
            ) from None
        if args.out is None:
            with events.open("rb") as written:
                shutil.copyfileobj(written, sys.stdout.buffer)
