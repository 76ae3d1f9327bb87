"""`tusq collect` and `tusq_ftqc.collect`."""

import contextlib
import io
import os
import pathlib
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import sinter
import stim

import tusq_ftqc
from agreement import assert_binomial
from sweep_helpers import DISCARD_RATE, ERROR_RATE, T_CIRCUIT, memory
from tusq_ftqc import Circuit
from tusq_ftqc._support.result_files import ResultFile, read_results

RUN = "collect --circuits t.stim --decoders perfectionist"
SAVED = f"{RUN} --save_resume_filepath s.csv"


@pytest.fixture(autouse=True)
def circuit_file(tusq):
    pathlib.Path("t.stim").write_text(T_CIRCUIT)


def parsed(text):
    return sinter.read_stats_from_csv_files(io.StringIO(text))


def assert_real_t_rates(stats):
    assert_binomial(stats.discards, stats.shots, DISCARD_RATE)
    assert_binomial(stats.errors, stats.shots - stats.discards, ERROR_RATE)


def test_a_trillion_shots_in_a_file_that_sinter_reads(tusq):
    assert tusq(f"{SAVED} --max_shots 1_000_000_000_000 --seed 1") == ""
    assert all(part in tusq.err for part in ("100%", "1e+12", "5.00%", "5.000e-03", "95% interval"))
    (stats,) = sinter.read_stats_from_csv_files("s.csv")
    assert (stats.shots, stats.decoder, stats.json_metadata) == (10**12, "tusq-perfectionist", {"path": "t.stim"})
    assert_real_t_rates(stats)

    before = pathlib.Path("s.csv").read_text()
    tusq(f"{SAVED} --max_shots 1e12 --quiet")
    assert (pathlib.Path("s.csv").read_text(), tusq.err) == (before, "")
    (more,) = parsed(tusq(f"{RUN} --existing_data_filepaths s.csv --max_shots 1_000_000_000_007"))
    assert (more.shots, more.strong_id) == (7, stats.strong_id)


def test_a_seeded_sweep_on_processes_reproduces(tusq):
    tusq("gen --code repetition_code --distance 3 5 --p 0.02 --over_rotation 0.05 --over_rotation_axis X --out_dir .")
    command = "collect --decoders perfectionist tusq-pymatching --max_shots 300000 --metadata_func auto --processes 2"

    def counts(seed):
        stats = parsed(tusq(f"{command} --seed {seed} --circuits", pathlib.Path().glob("code=*")))
        return {(s.json_metadata["d"], s.decoder): (s.shots, s.errors, s.discards) for s in stats}

    first = counts(1)
    assert {shots for shots, _, _ in first.values()} == {300_000}
    assert first[3, "tusq-pymatching"][1] > first[5, "tusq-pymatching"][1] > 0
    assert first == counts(1) != counts(2)


def test_limits_on_errors_and_batches(tusq):
    (stats,) = parsed(tusq(f"{RUN} --max_errors 5000 --max_shots 1e15 --seed 1"))
    assert 5000 <= stats.errors < 7000
    rows = tusq(f"{RUN} --max_shots 1000 --start_batch_size 7 --max_batch_size 400").splitlines()[1:]
    sizes = [int(row.split(",")[0]) for row in rows]
    assert (sizes[0], max(sizes), sum(sizes)) == (7, 400, 1000)
    (stats,) = parsed(
        tusq(f"{RUN} --max_errors 900 --count_detection_events --custom_error_count_key detection_events")
    )
    assert stats.errors < 900 <= stats.custom_counts["detection_events"]


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--postselect_detectors_with_non_zero_4th_coord"],
        ["--postselected_detectors_predicate", "index == 1 and metadata['path'] == 'c.stim' and coords[0] == 5"],
        ["--postselected_observables_predicate", "index == 0"],
    ],
)
@pytest.mark.parametrize("extra", ["", "--count_detection_events --count_observable_error_combos"])
def test_postselection_and_custom_counts(flags, extra, tusq):
    pathlib.Path("c.stim").write_text(
        "X_ERROR(0.1) 0\nX_ERROR(0.2) 1\nX_ERROR(0.3) 2\nX_ERROR(0.4) 3\nM 0 1 2 3\nDETECTOR rec[-4]\n"
        "DETECTOR(5, 0, 0, 1) rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-2]\nOBSERVABLE_INCLUDE(1) rec[-1]"
    )
    shots, on_observable = 10**10, "index == 0" in flags
    (stats,) = parsed(tusq(f"collect --circuits c.stim --decoders vacuous --max_shots {shots} --seed 1 {extra}", flags))
    kept = 0.7 if on_observable else 0.8 if flags else 1
    assert_binomial(stats.discards, shots, 1 - kept)
    assert_binomial(stats.errors, shots, kept * (0.4 if on_observable else 1 - 0.7 * 0.6))
    if extra:
        assert stats.custom_counts["detectors_checked"] == 2 * shots
        assert abs(stats.custom_counts["detection_events"] - 0.3 * shots) < 3 * shots**0.5
        assert_binomial(stats.custom_counts["obs_mistake_mask=_E"], shots, kept * (0.4 if on_observable else 0.28))


def test_whatever_changes_the_result_changes_the_strong_id(tusq):
    def strong_id(flags="", text=T_CIRCUIT, decoder="pymatching"):
        pathlib.Path("t.stim").write_text(text)
        command = f"collect --circuits t.stim --decoders {decoder} --max_shots 1 --processes 1 {flags}"
        return parsed(tusq(command))[0].strong_id

    pathlib.Path("m.dem").write_text("error(0.2) D0 L0")
    flags = ["", "--dem m.dem", "--cache 1", "--cache 2", "--metadata_func 5", "--count_observable_error_combos"]
    flags += ["--postselect_detectors_with_non_zero_4th_coord", "--postselected_observables_predicate True"]
    texts = [T_CIRCUIT.replace("[T]", ""), T_CIRCUIT.replace("0.05", "0.050000001")]
    ids = [*map(strong_id, flags), *(strong_id(text=text) for text in texts), strong_id(decoder="vacuous")]
    assert len(set(ids)) == len(ids)
    assert strong_id("--seed 5 --max_batch_size 9", "# The same.\n" + T_CIRCUIT.replace("S[T]", "T")) == ids[0]


def test_the_strong_id_of_stored_results_never_changes(tusq):
    assert (
        parsed(tusq(f"{RUN} --max_shots 1"))[0].strong_id
        == "e88ab7fbcfd9885f0846fbe3fb24cdff58da075d698126e0840122935f9929d7"
    )


def test_alpha_is_shown_for_each_cache(tusq):
    tusq("gen --code cultivation --p 0.002 --out c.stim")
    stats = parsed(
        tusq("collect --circuits c.stim --decoders perfectionist --max_shots 1e8 --cache 0 2 64 --processes 1")
    )
    alphas = {}
    for row in stats:
        naive, ideal, cached = (row.custom_counts[f"{name}_ops"] for name in ("naive", "ideal", "cached"))
        alphas[row.json_metadata["cache"]] = (naive - cached) / (naive - ideal)
    assert 0 <= alphas[0] < alphas[2] < alphas[64] == 1
    assert all(f"{cache}  {alpha:.3f}" in tusq.err for cache, alpha in alphas.items())


def test_custom_decoders(tusq):
    command = (
        "collect --circuits t.stim --max_shots 1e9 --custom_decoders_module_function sweep_helpers:custom_decoders"
    )
    (stats,) = parsed(tusq(f"{command} --decoders lookup --processes 2 --seed 1"))
    assert stats.decoder == "tusq-lookup"
    assert_binomial(stats.errors, 10**9, DISCARD_RATE * (1 - ERROR_RATE) + ERROR_RATE * (1 - DISCARD_RATE))
    assert "would not see the T gates" in tusq(f"{command} --decoders foreign", fails=True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--circuits t.stim bad.stim", "bad.stim: line 1"),
        (
            "--circuits t.stim random.stim --decoders pymatching --processes 2",
            "random.stim with tusq-pymatching: There",
        ),
        ("--circuits t.stim t.stim", "are the same task"),
        ("--decoders magic", "no decoder 'magic'"),
        ("--metadata_func auto", "t.stim: --metadata_func"),
        ("--metadata_func circuit", "must be JSON data"),
        ("--postselected_detectors_predicate coords[9]", "IndexError"),
        ("--postselected_observables_predicate (", "must be a Python expression"),
        ("--dem bad.stim", "not a detector error model"),
        ("--custom_decoders_module_function nowhere:f", "No module named"),
        ("--existing_data_filepaths s.csv", "named twice"),
        ("--existing_data_filepaths t.stim", "t.stim: line 2: This is not the header"),
        ("--save_resume_filepath bad.stim", "bad.stim: line 1: This is not the header"),
        ("--max_batch_seconds 0", "above 0"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(flags, message, tusq):
    pathlib.Path("bad.stim").write_text("R_Z 0")
    pathlib.Path("random.stim").write_text("RX 0\nT 0\nMX 0\nDETECTOR rec[-1]")
    assert message in tusq(f"{SAVED} --max_shots 100 {flags}", fails=True)
    assert not os.path.exists("s.csv")
    assert pathlib.Path("bad.stim").read_text() == "R_Z 0"


@pytest.mark.parametrize("flags", ["", "--cache 1"])
def test_resuming_from_a_file_cut_at_any_byte(flags, tusq):
    command, path = f"{SAVED} --max_shots 300 --quiet {flags}", pathlib.Path("s.csv")
    tusq(command)
    whole = path.read_bytes()
    for cut in range(len(whole)):
        for aside in pathlib.Path().glob("*.unreadable"):
            aside.unlink()
        path.write_bytes(whole[:cut])
        tusq(command)
        assert path.read_bytes().startswith(whole[: whole.rfind(b"\n", 0, cut + 1) + 1])
        assert sinter.read_stats_from_csv_files(path)[0].shots == 300
        assert whole[:cut].rpartition(b"\n")[2] in path.read_bytes() + b"".join(
            map(pathlib.Path.read_bytes, pathlib.Path().glob("*.unreadable"))
        )
        assert all(bool(row.custom_counts) == bool(flags) for row in read_results(path))


def test_a_last_row_that_cannot_be_read_is_reported_and_kept(tusq):
    tusq(f"{SAVED} --max_shots 1000 --metadata_func", ["{'p': 0.1, 'r': 1, 'd': 1}"])
    path = pathlib.Path("s.csv")
    *good, last = path.read_text().splitlines()
    typo = last.replace("}", "")
    path.write_text("\n".join([*good, typo]))
    for command in (
        "plot --in s.csv --out s.png",
        "inspect --in t.stim --logical_noise s.csv",
        f"{RUN} --max_shots 1 --existing_data_filepaths s.csv",
        f"{SAVED} --max_shots 1",
    ):
        # A row with no error cannot serve as logical noise, but it is read all the same.
        with contextlib.suppress(AssertionError):
            tusq(command)
        assert "warning: s.csv: line 3 was cut short or mistyped" in tusq.err
    assert pathlib.Path("s.csv.unreadable").read_text() == typo + "\n"
    assert path.read_text().splitlines()[:2] == good


def test_tasks_in_every_form_and_a_file_in_a_new_folder():
    model = stim.DetectorErrorModel("error(0.1) D0\nerror(0.01) L0")
    tasks = [
        sinter.Task(circuit_path="t.stim", detector_error_model=model, json_metadata=1),
        sinter.Task(circuit=Circuit(T_CIRCUIT), json_metadata=2),
        sinter.Task(circuit=Circuit(T_CIRCUIT), detector_error_model=model, json_metadata=3),
    ]
    options = {"max_shots": 10**9, "num_workers": 1, "seed": 1, "save_resume_filepath": "new/folder/s.csv"}
    for stats in tusq_ftqc.collect(tasks=tasks, decoders=["pymatching"], **options):
        assert_binomial(stats.errors, 10**9, ERROR_RATE)
    assert len(sinter.read_stats_from_csv_files("new/folder/s.csv")) == 3


def test_detection_events_are_counted_where_an_unread_detector_has_no_matching(tusq):
    pathlib.Path("m.dem").write_text("detector D0\nerror(0.1) L0")
    flags = "--decoders pymatching --dem m.dem --count_detection_events --max_shots 1e6 --processes 1 --seed 1"
    (stats,) = parsed(tusq(f"collect --circuits t.stim {flags}"))
    assert_binomial(stats.custom_counts["detection_events"], 10**6, DISCARD_RATE)


def test_a_decoder_that_is_defined_where_no_worker_can_import_it():
    script = """
import numpy, sinter, tusq_ftqc
class Mine(sinter.Decoder, sinter.CompiledDecoder):
    def compile_decoder_for_dem(self, *, dem):
        return self
    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return numpy.ones_like(bit_packed_detection_event_data)
options = {"custom_decoders": {"mine": Mine()}, "max_shots": 10**6, "num_workers": 2, "seed": 1}
print(tusq_ftqc.collect(tasks=["t.stim"], decoders=["mine"], **options)[0].errors)
"""
    result = subprocess.run([sys.executable], input=script, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert_binomial(int(result.stdout), 10**6, 1 - ERROR_RATE)


def test_a_resumed_seed_repeats_no_shots(tusq):
    path = pathlib.Path("s.csv")
    command = f"{SAVED} --seed 1 --start_batch_size 1e14 --max_batch_size 1e14 --max_shots 4e14"
    tusq(command)
    # As if the first and third batches had still been running at a kill.
    path.write_text("".join(path.read_text().splitlines(keepends=True)[::2]))
    tusq(command)
    assert len({(row.errors, row.discards) for row in read_results(path)}) == 4


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_leaves_no_worker_and_resumes(stop, tusq):
    memory(distance=5, p=0.01).to_file("m.stim")
    command = "collect --circuits m.stim --decoders pymatching --processes 2 --save_resume_filepath s.csv --seed 1"
    process = subprocess.Popen(
        [sys.executable, "-m", "tusq_ftqc", *command.split(), "--max_shots", "1e12"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        for _ in range(1200):
            if os.path.exists("s.csv") and len(read_results("s.csv")) >= 4:
                break
            time.sleep(0.05)
        assert "in use by another sweep" in tusq(f"{SAVED} --max_shots 1", fails=True)
        process.send_signal(stop)
        # The pipe closes only when the workers, which share it, are gone too.
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    finally:
        process.kill()
    goal = sum(row.shots for row in read_results("s.csv")) + 1000
    tusq(f"{command} --max_shots {goal}")
    assert sinter.read_stats_from_csv_files("s.csv")[0].shots == goal


def test_results_that_a_spreadsheet_saved(tusq):
    tusq(f"{SAVED} --max_shots 1000")
    path = pathlib.Path("s.csv")
    text, rows = path.read_text().replace(" ", ""), read_results(path)
    for data in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace(",", ";").encode(),
        text.encode("utf-16"),
    ):
        path.write_bytes(data)
        assert read_results(path) == rows
    with pytest.raises(ValueError, match="Pass it as existing data"):
        ResultFile(path, ())
    assert path.read_bytes() == data
    path.write_text(text.replace("\n900,", "\n9E+02,").rstrip())
    assert "line 3: shots is '9E+02'" in tusq(f"{SAVED} --max_shots 1000", fails=True)


def test_collect_from_python():
    masked = tusq_ftqc.sinter_task(
        Circuit(T_CIRCUIT),
        decoder="vacuous",
        json_metadata={"a": (1, 2)},
        postselection_mask=np.ones(1, dtype=np.uint8),
        collection_options=sinter.CollectionOptions(max_shots=10**8),
    )
    options = {"decoders": ["perfectionist"], "max_shots": 10**9, "num_workers": 1, "save_resume_filepath": "s.csv"}
    results = tusq_ftqc.collect(tasks=["t.stim", Circuit(T_CIRCUIT), masked], seed=1, **options)
    assert [(stats.shots, stats.decoder) for stats in results] == [
        (10**9, "tusq-perfectionist"),
        (10**9, "tusq-perfectionist"),
        (10**8, "tusq-vacuous"),
    ]
    for stats in results:
        assert_real_t_rates(stats)
    again = tusq_ftqc.collect(tasks=[masked], **options)
    assert [(stats.shots, stats.errors) for stats in again] == [(10**8, results[2].errors)]
