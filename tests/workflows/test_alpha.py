"""`tusq alpha`, and the plots."""

import collections
import itertools
import json
import pathlib

import matplotlib.figure
import numpy as np
import pytest
import sinter

from tiers import by_tier
from tusq_ftqc._workflows.sweeps import plots


def alpha_of(tusq, text, flags):
    pathlib.Path("c.stim").write_text(text)
    return json.loads(tusq(f"alpha --circuits c.stim --json --seed 1 {flags}"))


def test_a_tree_worked_by_hand(tusq):
    # The nodes double at each fault. Costs by stretch: 8 gates at 1 node; a layer at 2; 4 gates at 2; a layer at 4;
    # 1 gate at 4; and a final readout, which is free, at 8.
    fault = "X_ERROR(0.5) 0\n"
    text = f"R 0 1\nCX 0 1 0 1\n{fault}M 0\nRX 1\nCZ 0 1\n{fault}MR 0\nT 0\n{fault}M 0 1"
    result = alpha_of(tusq, text, "--shots 1000 --cache 0 1 2 9")
    naive, ideal = 8 * 15, 2 * 8 + 2 + 2 * 4 * 2 + 4 + 2 * 1 * 4
    one_state = 4 * 13 + 4 + 2 * 1 * 4
    assert (result["leaves"], result["naive_ops"], result["ideal_ops"]) == (8, naive, ideal)
    assert result["cached_ops"] == {"0": naive, "1": one_state, "2": ideal, "9": ideal}
    assert result["alpha"] == {"0": 0, "1": (naive - one_state) / (naive - ideal), "2": 1, "9": 1}


def test_leaves_are_as_many_as_expected(tusq):
    text = "DEPOLARIZE1(0.3) 0 1 2\nE(0.2) X0\nELSE_CORRELATED_ERROR(0.5) X1\nM(0.1) 0 1\nHERALDED_ERASE(0.2) 0"
    channels = [[0.7, 0.1, 0.1, 0.1]] * 3 + [[0.2, 0.4, 0.4], [0.9, 0.1], [0.9, 0.1], [0.8] + [0.05] * 4]
    seen = 1 - (1 - np.prod(list(itertools.product(*channels)), axis=1)) ** 3000
    leaves = alpha_of(tusq, text, "--shots 3000 --trees 100")["leaves"]
    assert abs(leaves - seen.sum()) < 0.5 + 5 * np.sqrt((seen * (1 - seen)).sum() / 100)


# The values of an independent prototype, from one tree each.
@pytest.mark.parametrize(
    ("d", "p", "leaves", "ratio", "alphas"),
    [
        (3, 1e-2, 107_000, 0.77, [0.36, 0.64, 1]),
        (3, 1e-3, 4_600, 0.70, [0.41, 0.81, 1]),
        (5, 1e-3, 57_000, 0.77, [0.27, 0.54, 0.76, 0.91, 1]),
        (7, 1e-4, 20_000, 0.91, [0.25, 0.48, 0.66, 0.79, 0.89, 0.94, 1]),
        (7, 1e-2, 200_000, 1.88, [None, None]),
    ],
)
def test_surface_codes(d, p, leaves, ratio, alphas, tusq):
    caches = " ".join(str(cache + 1) for cache in range(len(alphas)))
    flags = f"--shots 200000 --trees {20 if d < 7 else by_tier(6, 20)} --cache {caches}"
    result = alpha_of(tusq, tusq(f"gen --code surface_code --distance {d} --p {p}"), flags)
    assert result["leaves"] == pytest.approx(leaves, rel=0.02)
    assert result["ideal_ops"] / result["naive_ops"] == pytest.approx(ratio, abs=0.015)
    assert list(result["alpha"].values()) == pytest.approx(alphas, abs=0.03)


def row(metadata, shots=1000, errors=0, discards=0, **counts):
    return sinter.TaskStats(
        strong_id=str(metadata),
        decoder="tusq-x",
        json_metadata=metadata,
        shots=shots,
        errors=errors,
        discards=discards,
        custom_counts=collections.Counter(counts),
    )


def curves(kind, rows):
    ax = matplotlib.figure.Figure().subplots()
    plots.draw(kind, ax, rows, plots.Arrangement())
    return {line.get_label(): line.get_xydata().tolist() for line in ax.lines if line.get_label()[0] != "_"}


def test_plots_show_the_numbers():
    rows = [row({"d": d, "p": p}, errors=d, discards=int(5000 * p)) for d in (3, 5) for p in (0.04, 0.1)]
    assert curves("error_rate", rows) == {f"d={d}": [[0.04, d / 800], [0.1, d / 500]] for d in (3, 5)}
    assert curves("discard_rate", rows)["d=3"] == [[0.04, 0.2], [0.1, 0.5]]

    rows = [row({"p": 0.1, "cache": k}, errors=k, naive_ops=50, ideal_ops=10, cached_ops=30 // k) for k in (1, 3)]
    assert curves("alpha", rows) == {"tusq-x": [[1, 0.5], [3, 1]]}
    assert curves("error_rate", rows) == {"tusq-x": [[0.1, 4 / 2000]]}

    rows = [row({}, errors=11, discards=250, C2=240, E2=10, C30=499, E30=1)]
    assert curves("gap", rows) == {"tusq-x": [[0.25, 11 / 750], [0.5, 1 / 500]]}


def test_plot_takes_metadata_as_text_and_explains_what_is_missing(tusq):
    rows = [row({"name": name, "p": 0.1}, errors=1) for name in ("$\\oops$", "_b")]
    pathlib.Path("s.csv").write_text("\n".join([sinter.CSV_HEADER, *(r.to_csv_line() for r in rows), ""]))
    tusq("plot --in s.csv --out s.svg --title $\\oops$")
    assert "name=$\\oops$" in pathlib.Path("s.svg").read_text()
    assert "Collect with --cache" in tusq("plot --in s.csv --out s.png --type alpha", fails=True)
    assert "no number for x" in tusq("plot --in s.csv --out s.png --x_func m.q", fails=True)
