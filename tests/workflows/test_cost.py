"""The expected qubit-rounds for each kept shot, and their plot."""

import json
import pathlib

import pytest

from tusq_ftqc import Circuit, verify

# Two qubits for one round and three for two more. The first two rounds discard a fifth and a half.
GROWING = """
R 0 1
CX 0 1
M(0.2) 1
DETECTOR[keep] rec[-1]
R 1 2
CX 0 1 0 2
M(0.5) 1
DETECTOR[keep] rec[-1]
CX 0 2
X_ERROR(0.1) 0 2
M 0 2
DETECTOR rec[-1] rec[-2]
OBSERVABLE_INCLUDE(0) rec[-1]
"""


def test_an_attempt_stops_after_the_round_of_its_first_detection():
    report = verify(Circuit(GROWING), max_shots=10**9, max_seconds=100, seed=1)
    assert [each.qubits for each in report.rounds] == [2, 3, 3]
    assert [each.surviving for each in report.rounds] == pytest.approx([0.8, 0.4, 0.4 * 0.82], abs=0.008)
    assert report.qubit_rounds == pytest.approx((2 + 0.8 * 3 + 0.4 * 3) / (0.4 * 0.82), rel=0.01)
    assert "costs 17" in str(report)


def test_reports_with_and_without_a_gap_are_drawn_together(tusq):
    pathlib.Path("c.stim").write_text(GROWING)
    command = "verify --in c.stim --json --max_shots 1e6 --max_seconds 5 --seed 1"
    pathlib.Path("all.json").write_text(tusq(command))
    by_tag = tusq(command, "--decoder pymatching-gap --postselected_detectors_predicate 'keep'==tag")
    pathlib.Path("gap.json").write_text(by_tag)
    curve = json.loads(by_tag)["gap_curve"]
    assert [curve[0]["qubit_rounds"], curve[-1]["qubit_rounds"]] == pytest.approx([5.6 / 0.4, 5.6 / 0.328], rel=0.02)
    tusq("plot --in all.json gap.json --out cost.svg")
    assert all(f"<!-- {name} -->" in pathlib.Path("cost.svg").read_text() for name in ("all", "gap"))
    assert "not JSON" in tusq("plot --in all.json c.stim --out cost.svg", fails=True)
