"""A planted rate says that it is only a lower bound, wherever it is shown, unless its decoder is plain matching."""

import json
import pathlib

import matplotlib.figure
import pytest
import sinter

import tusq_ftqc
from rare_cases import repetition, surface
from tusq_ftqc import Circuit
from tusq_ftqc._workflows.sweeps import plots
from tusq_ftqc._workflows.verification.plot import plot_noise_scaling

pytestmark = pytest.mark.filterwarnings("error")
WARNING = "only a lower bound, as the decoder is not plain matching"
CORRELATED = "pymatching-correlated"
# Its failures are far too rare to be sampled directly.
PLANTED = repetition(21, 0.01)


def without_the_mark(row):
    counts = row.custom_counts.copy()
    del counts["rare_lower_bound"]
    return row.with_edits(custom_counts=counts)


def arrows(ax):
    return [text for text in ax.texts if text.get_text() == "↑"]


def test_correlated_matching_at_low_noise_is_marked():
    with pytest.warns(UserWarning, match=WARNING):
        counter = Circuit(surface(5, 1e-5)).compile_counter(decoder=CORRELATED, rare=True, seed=1)
    stats = counter.count(10**10)
    assert stats.custom_counts["rare_lower_bound"] == stats.shots


def test_a_decoder_of_ones_own_is_marked_whatever_it_does():
    with pytest.warns(UserWarning, match=WARNING):
        counter = Circuit(PLANTED).compile_counter(decoder=sinter.BUILT_IN_DECODERS["pymatching"], rare=True, seed=1)
    assert counter.count(10**16).custom_counts["rare_lower_bound"]


@pytest.mark.parametrize("decoder", ["pymatching", "tusq-pymatching", "pymatching-gap"])
def test_plain_matching_is_not_marked(decoder):
    counts = Circuit(PLANTED).compile_counter(decoder=decoder, rare=True, seed=1).count(10**16).custom_counts
    assert counts["rare_draws"] and not counts["rare_lower_bound"]


def test_direct_shots_are_not_marked():
    report = tusq_ftqc.verify(Circuit(repetition(3, 0.1)), decoder=CORRELATED, max_shots=1000, threads=1, seed=1)
    assert (report.planted_shots, report.is_lower_bound) == (0, False)
    assert report.interval[1] < 0.1


@pytest.mark.filterwarnings("default")
def test_a_sweep_warns_once_and_shows_no_upper_end(tusq):
    pathlib.Path("c.stim").write_text(PLANTED)
    tusq(f"collect --circuits c.stim --decoders {CORRELATED} --rare --max_errors 30 --processes 1 --seed 1")
    shown = " ".join(tusq.err.split())
    assert shown.count(WARNING) == 1
    assert "LOWER BOUND" in shown and " above " in shown and " to " not in shown


def test_a_stored_row_without_the_mark_is_still_a_lower_bound(tmp_path, capfd):
    task = tusq_ftqc.sinter_task(Circuit(repetition(3, 0.1)), json_metadata={"d": 3, "r": 3, "p": 0.1})
    options = {"tasks": [task], "decoders": [CORRELATED], "rare": True, "max_shots": 1000, "num_workers": 1, "seed": 1}
    # This run samples directly, so only the stored row can be the cause of a warning.
    (direct,) = tusq_ftqc.collect(**options)
    stored = direct.with_edits(custom_counts=direct.custom_counts + type(direct.custom_counts)(rare_draws=5))
    (path := tmp_path / "s.csv").write_text(text := f"{sinter.CSV_HEADER}\n{stored.to_csv_line()}\n")
    with pytest.warns(UserWarning, match=WARNING):
        tusq_ftqc.collect(**options, save_resume_filepath=path, print_progress=True)
    assert "LOWER BOUND" in " ".join(capfd.readouterr().err.split())
    assert path.read_text() == text
    with pytest.warns(UserWarning, match="only a lower bound"):
        tusq_ftqc.NoiseModel.from_sinter_csv(path)


@pytest.mark.parametrize("kind", ["error_rate", "round_rate", "distance"])
@pytest.mark.parametrize("decoder", ["pymatching", CORRELATED])
def test_plots_mark_stored_rows_by_their_decoder(kind, decoder):
    options = {"decoders": ["pymatching"], "rare": True, "max_errors": 30, "num_workers": 1, "seed": 1}
    tasks = [
        tusq_ftqc.sinter_task(Circuit(repetition(d, 0.01)), json_metadata={"d": d, "r": 1, "p": 0.01}) for d in (19, 21)
    ]
    rows = [
        without_the_mark(row).with_edits(decoder=f"tusq-{decoder}") for row in tusq_ftqc.collect(tasks=tasks, **options)
    ]
    ax, is_marked = matplotlib.figure.Figure().subplots(), decoder == CORRELATED
    plots.draw(kind, ax, rows, plots.Arrangement())
    assert (len(arrows(ax)), "lower bounds" in ax.get_title()) == ((2, True) if is_marked else (0, False))
    top_of_bands = max(path.vertices[:, 1].max() for band in ax.collections for path in band.get_paths())
    assert (top_of_bands == max(max(line.get_ydata()) for line in ax.lines)) == is_marked
    assert any("Λ" in line.get_label() for line in ax.lines) == (kind == "distance" and not is_marked)


def test_a_report_gives_no_upper_bound(monkeypatch):
    with pytest.warns(UserWarning, match=WARNING):
        report = tusq_ftqc.verify(
            Circuit(PLANTED), decoder=CORRELATED, noise_scales=[1], max_seconds=1, max_weight=1, threads=1, seed=1
        )
    data = json.loads(json.dumps(report.to_dict()))
    assert (data["is_lower_bound"], data["upper_bound"], data["interval"][1]) == (True, None, 1)
    assert 0 < data["interval"][0] < data["logical_error_rate"]
    for text in (str(report), report._repr_html_()):
        assert text.count("only a lower bound") == 2
        assert "and above" in text and "±" not in text

    figures = []
    monkeypatch.setattr(matplotlib.figure.Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    plot_noise_scaling(report, "unused.png")
    (ax,) = figures[0].axes
    assert len(arrows(ax)) == 1
    assert ax.get_ylim()[1] < 1e-10
