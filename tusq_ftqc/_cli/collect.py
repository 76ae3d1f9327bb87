"""`tusq collect`."""

import argparse
from collections.abc import Iterable

from tusq_ftqc._api import Circuit
from tusq_ftqc._cli.common import add_engine, add_reading, engine_options, expression, read_circuits, whole_number
from tusq_ftqc._cli.decoding import (
    add_custom_decoders,
    add_postselection,
    custom_decoders,
    postselected_detectors,
    read_model,
)
from tusq_ftqc._workflows.sweeps.grid import Experiment, tasks_of
from tusq_ftqc._workflows.sweeps.settings import SweepSettings
from tusq_ftqc._workflows.sweeps.sweep import run_sweep


def _processes(text: str) -> int | None:
    return None if text == "auto" else whole_number(1)(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to run").add_argument
    add("--circuits", nargs="+", required=True, metavar="FILE", help="Circuit or OpenQASM files.")
    add(
        "--decoders",
        nargs="+",
        required=True,
        metavar="NAME",
        help="Such as perfectionist, pymatching, pymatching-gap, desaturation.",
    )
    add_custom_decoders(parser)
    add("--dem", nargs="+", metavar="FILE", help="The decoders' error model: one for each circuit, or one for all.")
    add("--metadata_func", default="{'path': path}", metavar="EXPR", help="Of path and circuit, or 'auto'.")
    add("--cache", nargs="+", type=whole_number(0), default=[], metavar="K", help="Run with each K, and show α(K).")
    add(
        "--rare",
        action="store_true",
        help="Make weighted draws, for rates too low to sample. Rows hold equivalent shots.",
    )
    add("--max_shots", type=whole_number(0), metavar="N", help="Stop each task after this many shots.")
    add("--max_errors", type=whole_number(0), metavar="N", help="Stop each task after this many errors.")
    add("--custom_error_count_key", metavar="KEY", help="Apply --max_errors to this custom count.")

    group = parser.add_argument_group("what to count")
    add_postselection(group.add_mutually_exclusive_group())
    add = group.add_argument
    add("--postselected_observables_predicate", default="False", metavar="EXPR", help="Of index and metadata.")
    add("--count_detection_events", action="store_true", help="Add them to the custom counts.")
    add("--count_observable_error_combos", action="store_true", help="Count each set of wrong observables.")

    add = parser.add_argument_group("where results go").add_argument
    add("--save_resume_filepath", metavar="CSV", help="Append to this file, and count what it already holds.")
    add("--existing_data_filepaths", nargs="*", default=[], metavar="CSV", help="Count what these hold, too.")
    add("--also_print_results_to_stdout", action="store_true", help="Print the rows as well as saving them.")
    add("--quiet", action="store_true", help="Show no progress.")

    add = parser.add_argument_group("how to run").add_argument
    add("--processes", type=_processes, metavar="N", help="The cores to use. Default: auto, which is all.")
    add("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    add("--allowed_cpu_affinity_ids", nargs="+", metavar="EXPR", help="Such as 0 2 'range(4, 8)'.")
    add("--start_batch_size", type=whole_number(1), metavar="N", help="Default: 100.")
    add("--max_batch_size", type=whole_number(1), metavar="N", help="The most shots in a batch. Default: no limit.")
    add("--max_batch_seconds", type=float, metavar="S", help="Default: 120.")
    add_reading(parser)
    add_engine(parser, with_resources=False)


def run(args: argparse.Namespace) -> None:
    model_paths = args.dem or [None]
    if len(model_paths) not in (1, len(args.circuits)):
        raise ValueError(f"--dem names {len(model_paths)} files for {len(args.circuits)} circuits. Give one for each.")
    experiments = [
        _experiment(path, circuit, model_paths[index % len(model_paths)], args)
        for index, (path, circuit) in enumerate(zip(args.circuits, read_circuits(args, args.circuits), strict=True))
    ]
    renamed = {
        "custom_decoders": custom_decoders(args),
        "allowed_cpu_affinity_ids": args.allowed_cpu_affinity_ids and _cpus(args.allowed_cpu_affinity_ids),
        "num_workers": args.processes,
        "print_progress": not args.quiet,
        "print_results": args.also_print_results_to_stdout or args.save_resume_filepath is None,
    }
    settings = SweepSettings.read({**vars(args), **engine_options(args, with_resources=False), **renamed})
    run_sweep(tasks_of(experiments, settings), settings)


def _experiment(path: str, circuit: Circuit, model_path: str | None, args: argparse.Namespace) -> Experiment:
    try:
        text = "sinter.comma_separated_key_values(path)" if args.metadata_func == "auto" else args.metadata_func
        metadata = expression("--metadata_func", text)(path=path, circuit=circuit.to_stim())

        detectors = sum(1 << index for index in postselected_detectors(args, circuit, metadata) or ())
        is_chosen = expression("--postselected_observables_predicate", args.postselected_observables_predicate)
        observables = sum(1 << i for i in range(circuit.num_observables) if is_chosen(index=i, metadata=metadata))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return Experiment(path, circuit, metadata, read_model(model_path) if model_path else None, detectors, observables)


def _cpus(texts: list[str]) -> list[int]:
    values = [expression("--allowed_cpu_affinity_ids", text)() for text in texts]
    return [cpu for value in values for cpu in (value if isinstance(value, Iterable) else [value])]
