"""What is stored of a release, and how each part is read from the package.

To pin a release, make a folder named by its commit, and write program.py, commands.txt, sweeps.txt, plots.txt and
circuits/ by hand. Then run this file on that folder with the release's own Python, which writes the rest.
"""

import contextlib
import inspect
import io
import json
import math
import os
import pathlib
import re
import sys
from unittest import mock

import matplotlib.figure

import tusq_ftqc
from tusq_ftqc import Circuit
from tusq_ftqc._cli.main import main

SHOTS = 10**6
# A line of sweeps.txt may give another number of shots.
COLLECT = "collect --max_shots 50000 --start_batch_size 10000 --processes 1 --quiet"
# Circuits with more records have too many outcomes to store.
_MOST_RECORDS = 8


def lines_of(path):
    return [line for line in path.read_text().splitlines() if not line.startswith("#")]


def parameters_of(function):
    """Each parameter's name and kind, and its default if it has one."""
    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])] for p in listed]


def public_members():
    """Each public function, method and attribute, by its dotted name."""
    for name in tusq_ftqc.__all__:
        owner = getattr(tusq_ftqc, name)
        # Only `compile_*` methods make the compiled classes.
        if not name.startswith("Compiled"):
            yield name, owner
        if inspect.isclass(owner):
            yield from ((f"{name}.{key}", value) for key, value in inspect.getmembers(owner) if key[0] != "_")


def help_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
    return text.getvalue()


def flags_of(command):
    """Each flag that the help lists, and each of its choices as 'flag choice'."""
    listed = re.findall(r"^  (--\w+)(?: \[?\{(.*?)\})?", help_of(command), re.M)
    return [f"{flag} {choice}".strip() for flag, choices in listed for choice in choices.split(",")]


def drawn_points(flags):
    """The points of all curves, for each panel of a plot of results.csv."""
    with mock.patch.object(matplotlib.figure.Figure, "savefig", autospec=True) as savefig:
        assert main(f"plot --in results.csv --out unwritten.png {flags}".split()) == 0
    figure = savefig.call_args.args[0]
    panels = [[point for line in panel.lines for point in line.get_xydata().tolist()] for panel in figure.axes]
    return [sorted([float(f"{x:.9g}"), float(f"{y:.9g}")] for x, y in points if not math.isnan(y)) for points in panels]


def record_counts(circuit, seed):
    return dict(sorted(circuit.compile_sampler(seed=seed).histogram(SHOTS).items()))


def flip_counts(circuit, seed):
    """How often each detector and each observable flips, which depends on the reference run."""
    rows = circuit.compile_detector_sampler(seed=seed).sample(SHOTS, append_observables=True)
    return {str(column): count for column, count in enumerate(rows.sum(axis=0).tolist())}


def _write_json(name, data):
    """An entry a line."""
    entries = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items()]
    pathlib.Path(name).write_text("{\n" + ",\n".join(entries) + "\n}\n")


def _write_circuits():
    records, flips = {}, {}
    for path in sorted(pathlib.Path("circuits").iterdir()):
        if path.suffixes in ([".stim"], [".qasm"]):
            circuit = Circuit.from_file(path)
            if circuit.num_measurements > _MOST_RECORDS:
                continue
            tagged = path.with_suffix(".tagged.stim")
            circuit.to_file(tagged)
            if re.search("^(IF|SELECT)", str(circuit), re.M):
                circuit.to_stim().to_file(path.with_suffix(".carried.stim"))
            records[tagged.name], flips[tagged.name] = record_counts(circuit, seed=1), flip_counts(circuit, seed=1)
    _write_json("records.json", records)
    _write_json("flips.json", flips)


def write_pins():
    signatures = {name: parameters_of(member) if callable(member) else None for name, member in public_members()}
    _write_json("names.json", signatures)
    _write_json("flags.json", {name: flags_of(name) for name in re.findall(r"^    (\w+) ", help_of(""), re.M)})
    _write_circuits()
    for flags in lines_of(pathlib.Path("sweeps.txt")):
        assert main(f"{COLLECT} --seed 1 --save_resume_filepath results.csv {flags}".split()) == 0
    _write_json("plots.json", {flags: drawn_points(flags) for flags in lines_of(pathlib.Path("plots.txt"))})


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    write_pins()
