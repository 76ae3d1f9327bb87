"""What each release offered keeps working. Its folder is named by its commit, and pins.py says how it was written."""

import collections
import json
import math
import os
import pathlib
import re
import runpy
import shutil

import numpy as np
import pins
import pytest
import sinter

from agreement import assert_same_rates
from sweep_helpers import GuessingDecoder
from tusq_ftqc import Circuit, collect

RELEASES = sorted(path.parent for path in pathlib.Path(__file__).parent.glob("*/program.py"))
# The files that the commands read, beside those that the programs write.
INPUTS = {
    "h.txt": "1 Z0",
    "m.dem": "error(0.1) D0 L0",
    "swept.stim": "CX sweep[0] 0\nM 0\nDETECTOR rec[-1]",
    "bits.01": "1\n",
    "pairs.01": "10\n",
    "sweep.01": "1\n",
}
# Rare rows hold their weights times this, and their variances times its square.
WEIGHT_SCALE = 10**15
SIGMAS = 5.5

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg", "ignore:.*reached the limit of tries")


def stored(release, name):
    """A release has only the files that its features call for."""
    return json.loads((release / name).read_text()) if (release / name).exists() else {}


def for_each(entries_of):
    """Runs a test for each release, and for each of the entries that this function finds in its folder."""
    cases = [(release, entry) for release in RELEASES for entry in entries_of(release)]
    return pytest.mark.parametrize(("release", "entry"), cases, ids=[f"{path.name} {entry}" for path, entry in cases])


def assert_same_counts(first, second):
    if keys := sorted({*first, *second}):
        assert_same_rates(*(np.array([[side.get(key, 0) for key in keys]]) for side in (first, second)), str(keys))


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_program_and_the_commands_run(release, tusq):
    runpy.run_path(str(release / "program.py"), run_name="__main__")
    for name, text in INPUTS.items():
        pathlib.Path(name).write_text(text)
    for line in pins.lines_of(release / "commands.txt"):
        command, _, written = line.partition(" -> ")
        tusq(command.replace("ALL_CPUS", " ".join(map(str, os.sched_getaffinity(0)))))
        assert all(pathlib.Path(name).stat().st_size for name in written.split())


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_names_keep_their_parameters_and_defaults(release):
    members = dict(pins.public_members())
    for name, parameters in stored(release, "names.json").items():
        assert name in members
        if parameters is not None:
            current = pins.parameters_of(members[name])
            positional = [parameter for parameter in parameters if "POSITIONAL" in parameter[1]]
            assert current[: len(positional)] == positional, name
            assert [parameter for parameter in parameters if parameter not in current] == [], name


@for_each(lambda release: stored(release, "flags.json"))
def test_commands_keep_their_flags_and_choices(release, entry):
    assert set(stored(release, "flags.json")[entry]) - set(pins.flags_of(entry)) == set()


def errors_from_gap(row, least_gap):
    """A rare row's errors with at least this gap, and their variance. Its shots may be planted or direct."""
    errors = variance = 0
    for key, count in row.custom_counts.items():
        if (match := re.fullmatch(r"(E|rare_W|rare_V)(\d+)", key)) and int(match[2]) >= least_gap:
            errors += {"E": count, "rare_W": count / WEIGHT_SCALE}.get(match[1], 0)
            variance += {"E": count, "rare_V": count / WEIGHT_SCALE**2}.get(match[1], 0)
    return errors, variance


def assert_same_rare_errors(first, second):
    for row in (first, second):
        assert row.custom_counts["rare_shots"] == row.shots
        assert abs(errors_from_gap(row, 0)[0] - row.errors) < SIGMAS * math.sqrt(row.errors)
    for gap in range(0, 60, 10):
        (old, old_variance), (new, new_variance) = errors_from_gap(first, gap), errors_from_gap(second, gap)
        # Direct shots may see no error where planted ones give a fraction of one.
        assert abs(old - new) < SIGMAS * math.sqrt(old_variance + new_variance + 1), gap


def plain_counts(row):
    """The counts that do not depend on how the shots were drawn."""
    counts = collections.Counter(errors=row.errors, discards=row.discards)
    skipped = r"rare_|[CE]\d" if row.custom_counts["rare_shots"] else ".*_ops$"
    for key, count in row.custom_counts.items():
        if key.startswith("rare_infidelity_"):
            counts[key.removeprefix("rare_")] += round(count / WEIGHT_SCALE)
        elif not re.match(skipped, key):
            counts[key] += count
    return counts


@pytest.mark.filterwarnings("default:.*may be too low")
@for_each(lambda release: pins.lines_of(release / "sweeps.txt"))
def test_stored_results_resume_and_keep_their_meaning(release, entry, tusq):
    shutil.copytree(release, ".", dirs_exist_ok=True)
    command = f"{pins.COLLECT} {entry} --seed 2 --save_resume_filepath"
    tusq(f"{command} results.csv")
    before, after = (release / "results.csv").read_bytes(), pathlib.Path("results.csv").read_bytes()
    # Chains alone could be too low with correlated matching, so those rows stay apart from new ones.
    is_corrected = "may be too low" in " ".join(tusq.err.split())
    assert is_corrected == ("repetition7" in entry and "--rare" in entry)
    assert after.startswith(before) and all(b"correlated" in line for line in after[len(before) :].splitlines())
    assert is_corrected or after == before

    tusq(f"{command} new.csv")
    old_rows = {row.strong_id: row for row in sinter.read_stats_from_csv_files("results.csv")}
    new_rows = sinter.read_stats_from_csv_files("new.csv")
    assert new_rows
    for new in new_rows:
        old = old_rows[new.strong_id]
        assert new.shots == old.shots
        assert_same_counts(plain_counts(old), plain_counts(new))
        if "--rare" in entry:
            assert_same_rare_errors(old, new)


@for_each(lambda release: stored(release, "plots.json"))
def test_stored_results_are_drawn_at_the_same_points(release, entry, monkeypatch):
    monkeypatch.chdir(release)
    for drawn, released in zip(pins.drawn_points(entry), stored(release, "plots.json")[entry], strict=True):
        np.testing.assert_allclose(drawn, released, rtol=1e-7)


@for_each(lambda release: sorted(path.name for path in release.glob("circuits/*.tagged.stim")))
def test_stored_circuits_load_whole_in_every_form(release, entry):
    """NAME.tagged.stim is what `to_file` wrote for NAME.stim or NAME.qasm, and NAME.carried.stim is `to_stim()`."""
    tagged, stem = release / "circuits" / entry, entry.partition(".")[0]
    circuit = Circuit.from_file(tagged)
    assert str(circuit) == tagged.read_text()
    forms = [Circuit(circuit.to_stim())]
    forms += [Circuit.from_file(path) for path in tagged.parent.glob(f"{stem}.*") if path.suffix != ".dem"]
    for form in forms:
        if records := stored(release, "records.json").get(entry):
            assert_same_counts(pins.record_counts(form, seed=2), records)
        if flips := stored(release, "flips.json").get(entry):
            assert_same_counts(pins.flip_counts(form, seed=2), flips)


@for_each(lambda release: stored(release, "corrected.json"))
def test_a_corrected_task_has_a_new_strong_id(release, entry):
    """The file holds each task with the id that the release gave it. Those named "kept" were right, and keep it."""
    text, decoder, released_id = stored(release, "corrected.json")[entry]
    options = {"custom_decoders": {"guess": GuessingDecoder(0.5)}, "max_shots": 1, "num_workers": 1}
    (stats,) = collect(tasks=[Circuit(text)], decoders=[decoder], **options)
    assert (stats.strong_id == released_id) == entry.startswith("kept")
