"""What people look at: progress, reports, plots and help."""

import argparse
import collections
import importlib
import os
import pathlib
import sys
import time

import matplotlib.pyplot as plt
import pytest
import sinter
import stim

import tusq_ftqc
from tusq_ftqc import Circuit
from tusq_ftqc._cli import main
from tusq_ftqc._workflows.sweeps import plots
from tusq_ftqc._workflows.verification.watch import Watch

COIN = Circuit("T 0\nM(0.25) 0\nOBSERVABLE_INCLUDE(0) rec[-1]")


def test_a_narrow_terminal_names_each_task_and_says_what_it_leaves_out(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("shutil.get_terminal_size", lambda: os.terminal_size((80, 12)))
    monkeypatch.setattr("tusq_ftqc._support.display._SECONDS_REDRAWN", 0)
    tasks = [tusq_ftqc.sinter_task(COIN, json_metadata={"path": f"some/long/folder/name={n}.stim"}) for n in range(24)]
    options = {"max_shots": 100, "num_workers": 1, "cache": [1], "progress_callback": lambda _: time.sleep(0.02)}
    tusq_ftqc.collect(tasks=tasks, decoders=["vacuous"], print_progress=True, **options)
    *live, final = (frame.rpartition("\x1b[")[0] or frame for frame in capsys.readouterr().err.split("\x1b[J"))
    assert all(len(frame.splitlines()) < 12 for frame in live)
    assert max(len(line) for frame in [*live, final] for line in frame.splitlines()) < 80
    assert any("not shown until the end" in frame and "name=" in frame for frame in live)
    assert all(f"name={n}.stim" in final for n in range(24))


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="This system cannot keep a process to some CPUs.")
def test_sinters_ways_to_follow_a_sweep():
    options = {"tasks": [stim.Circuit("M(0.25) 0\nOBSERVABLE_INCLUDE(0) rec[-1]")], "decoders": ["vacuous"], "seed": 1}
    cpus, seen = os.sched_getaffinity(0), []
    (total,) = tusq_ftqc.collect(
        max_shots=1e6,
        hint_num_tasks=1,
        allowed_cpu_affinity_ids=[min(cpus)],
        progress_callback=lambda step: seen.append((step, os.sched_getaffinity(0))),
        **options,
    )
    assert sum(stats.errors for step, _ in seen for stats in step.new_stats) == total.errors > 240_000
    assert all(isinstance(step, sinter.Progress) and own == {min(cpus)} for step, own in seen)
    assert os.sched_getaffinity(0) == cpus
    steps = tusq_ftqc.iter_collect(max_shots=3e6, additional_existing_data=[total], num_workers=1, **options)
    assert sum(stats.shots for step in steps for stats in step.new_stats) == 2 * 10**6


@pytest.mark.parametrize("flags", ["", "--decoder pymatching --threads 2"])
def test_ctrl_c_gives_what_verify_has(tusq, monkeypatch, flags):
    Circuit.generated("repetition_code:memory", distance=3, p=0.01).to_file("c.stim")

    def interrupt_once(watch, shots=0, errors=0, is_new=False):
        if errors > 100 and not watch.is_interrupted:
            raise KeyboardInterrupt

    monkeypatch.setattr(Watch, "note", interrupt_once)
    report = tusq("verify --in c.stim --max_seconds 12 --proxy --noise_scales 2", flags, status=130)
    assert report.startswith("Interrupted.")
    assert "±" in report
    assert "Clifford proxy" not in report


def rows(count):
    return [
        sinter.TaskStats(f"{d},{p}", "tusq-pymatching", {"d": d, "p": p, "style": "a long name"}, 10**6, 10 + d, 5)
        for d in range(1, count + 1)
        for p in (0.001, 0.002)
    ]


@pytest.mark.parametrize("count", [1, 24, 40])
def test_no_legend_covers_data_and_no_two_curves_look_alike(count):
    figure = plt.figure()
    plots.draw_panels(figure, ["error_rate", "discard_rate"], rows(count), plots.Arrangement())
    figure.draw_without_rendering()
    for ax in figure.axes:
        box = ax.get_legend().get_window_extent()
        assert figure.bbox.contains(*box.min)
        assert figure.bbox.contains(*box.max)
        assert not any(box.overlaps(other.get_tightbbox()) for other in figure.axes)
        assert len({(line.get_color(), line.get_marker(), line.get_linestyle()) for line in ax.lines}) == count
        assert count == 1 or [line.get_label() for line in ax.lines] == [f"d={d}" for d in range(1, count + 1)]
    plt.close(figure)


def test_a_plot_says_what_it_leaves_out(tusq):
    with_gap = sinter.TaskStats(
        "gap", "tusq-pymatching-gap", {"d": 3}, 10, 1, custom_counts=collections.Counter(C9=9, E1=1)
    )
    pathlib.Path("s.csv").write_text(
        "\n".join([sinter.CSV_HEADER, *(row.to_csv_line() for row in [*rows(2), with_gap]), ""])
    )
    tusq("plot --in s.csv --out s.png")
    assert "rates against p are left out" in tusq.err
    assert "Only 1 of the 5 rows have a gap histogram" in tusq.err


def test_every_flag_has_help_and_a_mistyped_one_gets_a_suggestion(capsys):
    for name, _, module, add_arguments, _ in main._COMMANDS:
        getattr(importlib.import_module(f"tusq_ftqc._cli.{module}"), add_arguments)(parser := argparse.ArgumentParser())
        assert [action.option_strings for action in parser._actions if not action.help] == [], name
    for words, hint in (
        ("collect --circuit c", "--circuits"),
        ("verfy", "verify"),
        ("gen --code cultivate", "cultivation"),
    ):
        with pytest.raises(SystemExit, match="2"):
            main.main(words.split())
        assert f"Did you mean '{hint}'?" in capsys.readouterr().err
