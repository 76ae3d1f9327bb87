"""Rows of chains alone, as version 0.2 stored them, are only lower bounds unless their decoder is plain matching."""

import collections
import contextlib
import json
import warnings

import matplotlib.figure
import pytest
import sinter

import tusq_ftqc
from rare_cases import repetition, surface
from tusq_ftqc import Circuit
from tusq_ftqc._rare import audit, method
from tusq_ftqc._support.lower_bounds import is_lower_bound
from tusq_ftqc._workflows.sweeps import plots
from tusq_ftqc._workflows.verification.plot import plot_noise_scaling

pytestmark = pytest.mark.filterwarnings("error")
CORRELATED = "pymatching-correlated"
# Its failures are far too rare to be sampled directly.
PLANTED = repetition(21, 0.01)
# Of a task in test_stored_rows_resume_only_if_they_are_of_direct_shots, from version 0.2.
RELEASED_ID = "38a2b8da27a4f82c83fca85c7b7b604410272bb7110c60dd174eec15ef0588d2"


def arrows(ax):
    return [text for text in ax.texts if text.get_text() == "↑"]


@pytest.mark.parametrize("decoder", ["pymatching", "tusq-pymatching", "pymatching-gap", CORRELATED])
def test_new_rows_are_no_lower_bounds(decoder):
    stats = Circuit(PLANTED).compile_counter(decoder=decoder, rare=True, seed=1).count(10**16)
    assert stats.custom_counts["rare_draws"] and not is_lower_bound(stats, decoder)


def test_direct_shots_are_not_marked():
    report = tusq_ftqc.verify(Circuit(repetition(3, 0.1)), decoder=CORRELATED, max_shots=1000, threads=1, seed=1)
    assert (report.planted_shots, report.is_lower_bound) == (0, False)
    assert report.interval[1] < 0.1


@pytest.mark.parametrize("has_chains", [False, True])
def test_stored_rows_resume_only_if_they_are_of_direct_shots(has_chains, tmp_path):
    task = tusq_ftqc.sinter_task(Circuit(surface(5, 1e-4)), json_metadata={"d": 5, "r": 5, "p": 1e-4})
    counts = collections.Counter(rare_shots=1000, rare_draws=5 * has_chains)
    stored = sinter.TaskStats(RELEASED_ID, f"tusq-{CORRELATED}", task.json_metadata, 1000, 1, custom_counts=+counts)
    (path := tmp_path / "s.csv").write_text(text := f"{sinter.CSV_HEADER}\n{stored.to_csv_line()}\n")
    options = {"tasks": [task], "decoders": [CORRELATED], "rare": True, "num_workers": 1, "save_resume_filepath": path}
    with pytest.warns(UserWarning, match="may be too low") if has_chains else contextlib.nullcontext():
        (first,) = tusq_ftqc.collect(**options, max_shots=2000)
    (second,) = tusq_ftqc.collect(**options, max_shots=3000)
    assert (first.strong_id, first.shots, second.shots) == (second.strong_id, 2000, 3000)
    assert (first.strong_id == RELEASED_ID) != has_chains
    assert path.read_text().startswith(text)
    if has_chains:
        path.write_text(text)
        with pytest.warns(UserWarning, match="only a lower bound"):
            tusq_ftqc.NoiseModel.from_sinter_csv(path)


@pytest.mark.parametrize("kind", ["error_rate", "round_rate", "distance"])
@pytest.mark.parametrize("decoder", ["pymatching", CORRELATED])
def test_plots_mark_stored_rows_by_their_decoder(kind, decoder):
    options = {"decoders": ["pymatching"], "rare": True, "max_errors": 30, "num_workers": 1, "seed": 1}
    tasks = [
        tusq_ftqc.sinter_task(Circuit(repetition(d, 0.01)), json_metadata={"d": d, "r": 1, "p": 0.01}) for d in (19, 21)
    ]
    rows = [row.with_edits(decoder=f"tusq-{decoder}") for row in tusq_ftqc.collect(tasks=tasks, **options)]
    ax, is_marked = matplotlib.figure.Figure().subplots(), decoder == CORRELATED
    plots.draw(kind, ax, rows, plots.Arrangement())
    assert (len(arrows(ax)), "lower bounds" in ax.get_title()) == ((2, True) if is_marked else (0, False))
    top_of_bands = max(path.vertices[:, 1].max() for band in ax.collections for path in band.get_paths())
    assert (top_of_bands == max(max(line.get_ydata()) for line in ax.lines)) == is_marked
    assert any("Λ" in line.get_label() for line in ax.lines) == (kind == "distance" and not is_marked)


def test_a_report_gives_no_upper_bound(monkeypatch):
    for module in (audit, method):
        monkeypatch.setattr(module, "run_ladder_pilot", lambda *_: None)
    with pytest.warns(UserWarning, match="only a lower bound"):
        report = tusq_ftqc.verify(
            Circuit(PLANTED), decoder=CORRELATED, noise_scales=[1], max_shots=10**17, max_weight=1, threads=1, seed=1
        )
    data = json.loads(json.dumps(report.to_dict()))
    assert (data["is_lower_bound"], data["upper_bound"], data["interval"][1]) == (True, None, 1)
    assert 0 < data["interval"][0] < data["logical_error_rate"]
    for text in (str(report), report._repr_html_()):
        assert text.count("only a lower bound") == 2
        assert "and above" in text and "e-15 ±" not in text

    figures = []
    monkeypatch.setattr(matplotlib.figure.Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    plot_noise_scaling(report, "unused.png")
    (ax,) = figures[0].axes
    assert len(arrows(ax)) == 1
    assert ax.get_ylim()[1] < 1e-10


@pytest.mark.parametrize(("angle", "is_bound"), [(0.02, True), (0.25, False)])
def test_faults_that_seldom_act_give_only_a_lower_bound(angle, is_bound):
    """An X between the rotations flips the result with the chance sin²(πa), which no draw raises."""
    qubits = " ".join(map(str, range(9)))
    steps = ("H", f"R_Z({angle})", "X_ERROR(1e-4)", f"R_Z({-angle})", "H")
    circuit = Circuit("".join(f"{name} {qubits}\n" for name in steps) + repetition(9, 1e-5))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stats = circuit.compile_counter(decoder="pymatching", rare=True, seed=1).count(10**21)
    assert any("R_Z on line 2 seldom" in str(each.message) for each in caught) == is_bound
    assert bool(stats.custom_counts["rare_lower_bound"]) == is_bound
