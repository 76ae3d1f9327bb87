"""What commit 3b4d7e5 released keeps working. The files in released/ were written by it or against it."""

import json
import os
import pathlib
import runpy
import shutil

import numpy as np
import pytest
import sinter

from agreement import assert_same_rates
from sweep_helpers import GuessingDecoder
from tusq_ftqc import Circuit, collect

RELEASED = pathlib.Path(__file__).parent


def commands(name):
    return [line for line in (RELEASED / name).read_text().splitlines() if not line.startswith("#")]


def assert_same_counts(first, second):
    keys = sorted({*first, *second})
    assert_same_rates(*(np.array([[side.get(key, 0) for key in keys]]) for side in (first, second)))


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg")
def test_every_public_name_and_flag(tusq):
    runpy.run_path(str(RELEASED / "program.py"), run_name="__main__")
    pathlib.Path("h.txt").write_text("1 Z0")
    pathlib.Path("m.dem").write_text("error(0.1) D0 L0")
    for command in commands("commands.txt"):
        tusq(command.replace("ALL_CPUS", " ".join(map(str, os.sched_getaffinity(0)))))
    assert all(pathlib.Path(name).stat().st_size for name in ("o.b8", "v.txt", "v.png", "m.png", "replays/set_1.stim"))


@pytest.mark.parametrize("flags", commands("sweeps.txt"))
def test_stored_results_resume_and_keep_their_meaning(flags, tusq):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    command = f"collect {flags} --max_shots 50000 --processes 1 --seed 2 --save_resume_filepath"
    tusq(f"{command} results.csv")
    assert pathlib.Path("results.csv").read_bytes() == (RELEASED / "results.csv").read_bytes()

    tusq(f"{command} new.csv")
    stored = {row.strong_id: row for row in sinter.read_stats_from_csv_files("results.csv")}
    for row in sinter.read_stats_from_csv_files("new.csv"):
        assert_same_counts(*({"errors": r.errors, "discards": r.discards} for r in (row, stored[row.strong_id])))


@pytest.mark.parametrize("path", sorted(RELEASED.glob("circuits/*.tagged.stim")), ids=lambda path: path.name)
def test_stored_circuits_load_whole(path):
    circuit = Circuit.from_file(path)
    assert str(circuit) == path.read_text()
    if stored := json.loads((RELEASED / "records.json").read_text()).get(path.name):
        for copy in (circuit, Circuit(circuit.to_stim())):
            assert_same_counts(copy.compile_sampler(seed=2).histogram(10**6), stored)


@pytest.mark.parametrize("name", json.loads((RELEASED / "corrected.json").read_text()))
def test_a_corrected_task_has_a_new_strong_id(name):
    """The file holds each task with the id that 3b4d7e5 gave it."""
    text, decoder, released_id = json.loads((RELEASED / "corrected.json").read_text())[name]
    options = {"custom_decoders": {"guess": GuessingDecoder(0.5)}, "max_shots": 1, "num_workers": 1}
    (stats,) = collect(tasks=[Circuit(text)], decoders=[decoder], **options)
    assert (stats.strong_id == released_id) == name.startswith("kept")
