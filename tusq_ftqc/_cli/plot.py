"""`tusq plot`."""

import argparse
import json
import pathlib
from collections.abc import Callable
from typing import Any

import sinter

from tusq_ftqc._cli.common import expression
from tusq_ftqc._support.result_files import merged, read_results
from tusq_ftqc._support.text_files import read_text

_KINDS = ["error_rate", "round_rate", "distance", "discard_rate", "alpha", "gap"]
_FILES = "Results of tusq collect, or .json reports of tusq verify for the rate against the cost."
_NAMES = "Of metadata (also as m.KEY), decoder, strong_id and stat."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--in", dest="paths", nargs="+", required=True, metavar="FILE", help=_FILES)
    parser.add_argument("--type", nargs="+", choices=_KINDS, help="The panels. Default: all that have data.")
    parser.add_argument("--out", metavar="FILE", help="A .png, .svg or .pdf file.")
    parser.add_argument("--show", action="store_true", help="Open a window.")
    parser.add_argument("--x_func", metavar="EXPR", help=f"x for the rates. Default: m.p. {_NAMES}")
    parser.add_argument("--group_func", metavar="EXPR", help="The name of a row's curve. Default: what differs.")
    parser.add_argument("--filter_func", default="True", metavar="EXPR", help="Whether to use a row.")
    parser.add_argument("--xaxis", metavar="TEXT", help="The label of x for the rates.")
    parser.add_argument("--title", metavar="TEXT", help="Above the panels.")


class _Fields:
    """sinter's shorthand: m.p is metadata["p"], or None."""

    def __init__(self, metadata: Any) -> None:
        self._metadata = metadata if isinstance(metadata, dict) else {}

    def __getattr__(self, key: str) -> Any:
        return self._metadata.get(key)


def _of_result(flag: str, text: str) -> Callable[[sinter.TaskStats], Any]:
    evaluate = expression(flag, text)
    return lambda result: evaluate(
        metadata=result.json_metadata,
        m=_Fields(result.json_metadata),
        decoder=result.decoder,
        strong_id=result.strong_id,
        stat=result,
    )


def _draw_results(figure: Any, args: argparse.Namespace) -> None:
    from tusq_ftqc._workflows.sweeps import plots

    results = merged(result for path in dict.fromkeys(args.paths) for result in read_results(path)).values()
    if not (stats := list(filter(_of_result("--filter_func", args.filter_func), results))):
        raise ValueError("There are no rows to plot. Check the files, and any --filter_func.")
    arrangement = plots.Arrangement(
        x_of=_of_result("--x_func", args.x_func) if args.x_func else None,
        x_label=args.xaxis or args.x_func or plots.Arrangement.x_label,
        curve_of=_of_result("--group_func", args.group_func) if args.group_func else None,
    )
    plots.draw_panels(figure, args.type or plots.kinds_with_data(stats, arrangement), stats, arrangement)


def _draw_reports(figure: Any, args: argparse.Namespace) -> None:
    from tusq_ftqc._workflows.verification.plot import draw_costs

    if args.type or args.x_func or args.group_func or args.xaxis or args.filter_func != "True":
        raise ValueError("Reports are drawn against their cost, and named by their files. Give only --out and --title.")
    stems = [pathlib.Path(path).stem for path in args.paths]
    draw_costs(
        figure,
        dict(zip(stems if len({*stems}) == len(stems) else args.paths, map(_report_in, args.paths), strict=True)),
    )


def _report_in(path: str) -> dict[str, Any]:
    with open(path, "rb") as file:
        try:
            report = json.loads(read_text(file))
        except json.JSONDecodeError as error:
            raise ValueError(f"{path} is not JSON ({error}). Give either reports or results, and not both.") from None
    if not (isinstance(report, dict) and "gap_curve" in report):
        raise ValueError(f"{path} is no report. Write one with `tusq verify --json`.")
    return report


def run(args: argparse.Namespace) -> None:
    if not args.out and not args.show:
        raise ValueError("Give --out FILE to save the picture, or --show to see it.")
    # Matplotlib takes half a second to load, which no other command should pay.
    import matplotlib.pyplot as plt

    figure = plt.figure()
    try:
        (_draw_reports if any(path.lower().endswith(".json") for path in args.paths) else _draw_results)(figure, args)
        if args.title:
            figure.suptitle(args.title, parse_math=False)
        if args.out:
            figure.savefig(args.out, dpi=130)
        if args.show:
            plt.show()
    finally:
        plt.close(figure)
