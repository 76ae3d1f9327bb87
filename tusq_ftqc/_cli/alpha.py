"""`tusq alpha`."""

import argparse
import json

from tusq_ftqc._api import Circuit
from tusq_ftqc._cli.common import whole_number
from tusq_ftqc._workflows.sweeps.alpha import alpha
from tusq_ftqc._workflows.sweeps.gate_tree import MAX_SHOTS, count_operations


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--circuits", nargs="+", required=True, metavar="FILE", help="Circuit or OpenQASM files.")
    parser.add_argument("--shots", type=whole_number(1), default=10**6, help="Default: 1e6.")
    parser.add_argument(
        "--cache", nargs="+", type=whole_number(0), default=[1, 2, 3], metavar="K", help="Default: 1 2 3."
    )
    parser.add_argument(
        "--trees", type=whole_number(1), help="Average this many trees. Default: 4e6 / shots, from 1 to 20."
    )
    parser.add_argument("--seed", type=whole_number(0), help="Default: fresh entropy.")
    parser.add_argument("--json", action="store_true", help="Print one JSON object a circuit, each on a line.")


def run(args: argparse.Namespace) -> None:
    if args.shots > MAX_SHOTS:
        raise ValueError(f"--shots {args.shots} is above the limit of {MAX_SHOTS:,}, as each shot is tracked.")
    circuits = [Circuit.from_file(path) for path in args.circuits]
    # α is a ratio of differences, so one small tree leaves it uncertain by a few hundredths.
    trees = args.trees or max(1, min(20, 4_000_000 // args.shots))
    for path, circuit in zip(args.circuits, circuits, strict=True):
        tree = count_operations(circuit._operations, args.shots, trees, args.seed)
        cached_ops = {cache: tree.cached_ops(cache) for cache in args.cache}
        alphas = {cache: alpha(tree.naive_ops, tree.ideal_ops, ops) for cache, ops in cached_ops.items()}
        if args.json:
            counts = {"leaves": tree.leaves, "naive_ops": tree.naive_ops, "ideal_ops": tree.ideal_ops}
            result = {
                "circuit": path,
                "shots": args.shots,
                "trees": trees,
                **counts,
                "cached_ops": cached_ops,
                "alpha": alphas,
            }
            print(json.dumps(result), flush=True)
            continue
        print(f"{path}: {tree.leaves:,} leaves, N1 = {tree.naive_ops:,}, N2 = {tree.ideal_ops:,}")
        for cache, value in alphas.items():
            verdict = "α is undefined: N2 ≥ N1, so the tree saves nothing" if value is None else f"α = {value:.3f}"
            print(f"  K = {cache}: N_K = {cached_ops[cache]:,}, {verdict}", flush=True)
