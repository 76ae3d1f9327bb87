"""`tusq verify` and `tusq_ftqc.verify`."""

import itertools
import json
import math
import pathlib
import random

import numpy as np
import pytest
import stim

import oracle
import tusq_ftqc
from agreement import assert_binomial
from tiers import by_tier
from tusq_ftqc import Circuit
from tusq_ftqc._circuit.passes.noise import with_noise_scaled
from tusq_ftqc._circuit.printing import to_text


def verify(circuit, max_shots=10**16, **options):
    """The shots end it, and never the clock."""
    return tusq_ftqc.verify(circuit, max_shots=max_shots, max_seconds=1000, **options)


def mirror_circuit(seed, p=0.01):
    """Gates, their inverses and a readout, with single faults between: lines, and each noise line's cases."""
    rng = random.Random(seed)
    inverses = {"H": "H", "T": "T_DAG", "R_X(0.3)": "R_X(-0.3)", "CX": "CX"}
    gates = [(name, rng.sample("0123", 1 + (name == "CX"))) for name in rng.choices(list(inverses), [2, 2, 1, 4], k=12)]
    lines = [f"{name} {' '.join(qubits)}" for name, qubits in gates]
    lines += [f"{inverses[name]} {' '.join(qubits)}" for name, qubits in reversed(gates)]
    for _ in range(4):
        channel = rng.choice(["X_ERROR", "Z_ERROR", "DEPOLARIZE1"])
        lines.insert(rng.randrange(len(lines)), f"{channel}({p}) {rng.randrange(4)}")
    return [
        *lines,
        "M 0 1 2 3",
        *(f"DETECTOR rec[-{k}] rec[-{k + 1}]" for k in (1, 2, 3)),
        "OBSERVABLE_INCLUDE(0) rec[-1]",
    ]


def kept_and_wrong(text):
    distribution = oracle.detections(text)
    kept = {bits: p for bits, p in distribution.items() if "1" not in bits[:-1]}
    return sum(kept.values()), sum(p for bits, p in kept.items() if bits[-1] == "1")


def brute_force_distance(lines, max_weight):
    noisy = {at: "XYZ" if "DEPOL" in line else line[0] for at, line in enumerate(lines) if "(0.01)" in line}
    for weight in range(1, max_weight + 1):
        for places in itertools.combinations(noisy, weight):
            for letters in itertools.product(*map(noisy.get, places)):
                chosen = {at: f"{letter}_ERROR(1) {lines[at][-1]}" for at, letter in zip(places, letters, strict=True)}
                text = "\n".join(chosen.get(at, "" if at in noisy else line) for at, line in enumerate(lines))
                if kept_and_wrong(text)[1] > 1e-13:
                    return weight
    return None


@pytest.mark.parametrize("seed", range(by_tier(30, 40)))
def test_distance_rate_bounds_and_replays_against_the_oracle(seed):
    lines = mirror_circuit(seed)
    report = verify(Circuit("\n".join(lines)), max_weight=4, seed=seed, threads=1 + seed % 2)
    kept, wrong = kept_and_wrong("\n".join(lines))
    assert report.noiseless_ok
    assert report.fault_distance == brute_force_distance(lines, 4)
    assert report.acceptance == pytest.approx(kept, rel=1e-5)
    assert abs(report.logical_error_rate - wrong / kept) < 6 * report.standard_error + 1e-14
    assert report.lower_bound <= wrong / kept + 1e-14
    if report.fault_distance:
        assert wrong / kept <= report.upper_bound + 1e-14 < 1.001 * report.lower_bound
        # With four channels, four faults are all there can be. Only sets with a cancelling pair are missed.
        assert 0.999 < report.explained_share <= 1
        assert sum(line.share for line in report.error_budget) == pytest.approx(1)
    for failing in report.failing_faults:
        assert all(lines[fault.line - 1].startswith(f"{fault.channel}(") for fault in failing.faults)
        stats = failing.replay().compile_counter("all", seed=seed).count(10**9)
        assert_binomial(stats.errors, 10**9, failing.failure_probability)


def test_the_mirror_circuits_have_several_distances():
    circuits = [Circuit("\n".join(mirror_circuit(seed))) for seed in range(40)]
    assert {verify(circuit, 1, threads=1).fault_distance for circuit in circuits} >= {1, 2, None}


def test_error_bars_cover_as_often_as_they_claim():
    text = "RX 0\nT 0\nCX 0 1\nDEPOLARIZE2(0.05) 0 1\nR_ZZ(0.1) 0 1\nCX 0 1\nT_DAG 0\nMX 0\nM 1\n"
    text += "DETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    kept, wrong = kept_and_wrong(text)
    reports = [verify(Circuit(text), max_weight=0, seed=seed, threads=1) for seed in range(400)]
    scores = np.array([(report.logical_error_rate - wrong / kept) / report.standard_error for report in reports])
    assert_binomial(int((abs(scores) < 1).sum()), len(scores), 0.6827)
    assert abs(scores.mean()) < 0.25
    assert 0.83 < scores.std() < 1.17


@pytest.mark.parametrize(
    ("noise", "distance", "faults"),
    [
        # Two cases of one channel never happen together; two channels do.
        ("E(0.1) X0\nELSE_CORRELATED_ERROR(0.1) X1\nM 0 1", None, []),
        ("PAULI_CHANNEL_2(0.1,0,0,0.1,0,0,0,0,0,0,0,0,0,0,0) 0 1\nM 0 1", None, []),
        ("E(0.1) X0\nE(0.1) Y1\nM 0 1", 2, [(1, 0, (0,), "X", False), (2, 0, (1,), "Y", False)]),
        ("TICK\nPAULI_CHANNEL_2(0,0,0,0,0,0.1,0,0,0,0,0,0,0,0,0) 2 3 1 0\nM 0 1", 1, [(2, 1, (1, 0), "XY", False)]),
        ("REPEAT 2 {\nTICK\n}\nM(0.1) 2 0 1", 2, [(4, 2, (0,), "I", True), (4, 2, (1,), "I", True)]),
        (
            "X_ERROR(0.1) 0\nHERALDED_PAULI_CHANNEL_1(0.1, 0, 0.1, 0) 2 1\nM 0 1",
            2,
            [(1, 0, (0,), "X", False), (2, 0, (1,), "Y", True)],
        ),
    ],
)
def test_physical_faults_are_counted_named_and_replayed(noise, distance, faults):
    report = verify(Circuit(f"{noise}\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"))
    assert (report.fault_distance, report.searched_weight) == (distance, 3)
    assert ("more than 3" in str(report)) == (distance is None)
    found = [(f.line, f.tick, f.qubits, f.pauli, f.flips_record) for s in report.failing_faults for f in s.faults]
    assert found == faults
    assert all(failing.replay().compile_counter("all").count(9).errors == 9 for failing in report.failing_faults)


def test_a_coin_that_steers_a_rotation_is_averaged_over():
    # Between the rotations the fault costs nothing or everything, as the coin falls.
    text = (
        "RX 0 1\nM 1\nT 0\nS rec[-1] 0\nX_ERROR(0.01) 0\nS_DAG rec[-1] 0\nT_DAG 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    text = text.replace("S rec[-1] 0", "R_Z(0.1) 0\nCX rec[-1] 0\nR_Z(-0.1) 0\nCX rec[-1] 0")
    text = text.replace("S_DAG rec[-1] 0", "R_Z(-0.1) 0\nCX rec[-1] 0\nR_Z(0.1) 0\nCX rec[-1] 0")
    (failing,) = verify(Circuit(text)).failing_faults
    assert failing.failure_probability == pytest.approx(kept_and_wrong(text)[1] / 0.01)


@pytest.mark.parametrize("distance", [3, 5])
def test_clifford_distances_are_those_of_stim(distance):
    noise = {"after_clifford_depolarization": 0.001, "before_measure_flip_probability": 0.001}
    circuit = stim.Circuit.generated("repetition_code:memory", distance=distance, rounds=3, **noise)
    report = verify(circuit, 1000, max_weight=5)
    assert report.fault_distance == len(circuit.shortest_graphlike_error()) == distance


def test_a_partial_search_is_not_a_distance(tusq):
    tusq("gen --code surface_code --distance 11 --p 0.001 --out big.stim")
    result = json.loads(tusq("verify --in big.stim --max_seconds 1 --expect_distance 11 --json", status=3))
    assert result["fault_distance"] is None
    assert result["searched_weight"] < 10
    assert "time ran out" in result["search_stopped"]
    assert "is not shown" in tusq.err


def test_distillation_is_35_p_cubed(tusq):
    p = 0.001
    report = verify(Circuit(tusq(f"gen --code distillation --p {p}")), 10**18, max_sets=100, seed=1)
    # Bravyi and Kitaev's closed form.
    x = 1 - 2 * p
    exact = (1 - 15 * x**7 + 15 * x**8 - x**15) / (2 * (1 + 15 * x**8))
    assert (report.fault_distance, len(report.failing_faults)) == (3, 35)
    assert report.lower_bound * (1 - 1e-6) <= exact <= report.upper_bound * (1 + 1e-6)
    assert report.logical_error_rate == pytest.approx(exact, rel=1e-4) == pytest.approx(35 * p**3, rel=0.01)


def test_the_command(tusq):
    tusq("gen --code cultivation --p 0.001 --out c.stim")
    flags = "--proxy --noise_scales 1 0.5 --plot curve.png --replay_dir replays --max_sets 2 --expect_distance 3"
    result = json.loads(tusq(f"verify --in c.stim --max_seconds 1000 --max_shots 1e12 --seed 1 --json {flags}"))
    assert (result["noiseless_ok"], result["fault_distance"], result["proxy"]["fault_distance"]) == (True, 3, 3)
    assert set(result["failing_faults"][0]["faults"][0]) >= {"line", "tick", "qubits", "pauli"}
    full, half = result["noise_scaling"]
    assert full["logical_error_rate"] == result["logical_error_rate"] >= result["lower_bound"] > 0
    assert half["logical_error_rate"] / full["logical_error_rate"] == pytest.approx(1 / 8, rel=0.05)
    assert half["acceptance"] == pytest.approx(math.sqrt(full["acceptance"]), rel=1e-3)
    assert pathlib.Path("curve.png").read_bytes().startswith(b"\x89PNG")
    assert tusq("detect --in replays/set_2.stim --out_format dets --shots 3") == "shot L0\n" * 3
    assert "Error budget" in tusq("verify --in c.stim --max_seconds 1000 --max_shots 1e9 --expect_distance 4", status=3)
    assert "distance is 3, not 4" in tusq.err


def test_s_gates_turn_into_t_gates_and_the_noiseless_check_judges(tusq):
    proxy = (
        "RX 0 1\nS[m] 0\nX_ERROR(0.1) 0\nS_DAG[m] 0\nS 1\nMX 0\nMY 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    )
    pathlib.Path("p.stim").write_text(proxy)
    command = "verify --in p.stim --max_seconds 1000 --seed 1 --json"
    assert json.loads(tusq(command))["logical_error_rate"] == pytest.approx(0.1, rel=1e-3)
    assert json.loads(tusq(f"{command} --s_to_t m"))["logical_error_rate"] == pytest.approx(0.05, rel=1e-3)
    result = json.loads(tusq(f"{command} --s_to_t", status=3))
    assert (result["noiseless_ok"], list(result["noiseless_failures"])) == (False, ["D0"])
    assert "no S gate with the tag [x]" in tusq(f"{command} --s_to_t x", fails=True)


def test_a_rare_noiseless_flip_is_seen():
    report = verify(Circuit("R_X(1e-7) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"))
    assert (report.noiseless_ok, report.fault_distance, list(report.noiseless_failures)) == (False, 0, ["L0"])


@pytest.mark.parametrize("angle", [1.2e-7, 2e-8, 1e-10])
def test_a_failure_spread_over_many_outcomes_is_neither_lost_nor_inflated(angle):
    text = "REPEAT 14 {\nRX 1\nR_Z(0.49) 1\nMX 1\nCZ rec[-1] 0\n}\n"
    text += f"R_X({angle}) 0\nZ_ERROR(0.5) 0\nR_X({-angle}) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    report, exact = verify(Circuit(text), 10**6, seed=1), math.sin(math.pi * angle) ** 2 / 2
    assert report.fault_distance == 1
    assert 0.999 * exact < report.lower_bound <= exact
    assert (report.errors, report.logical_error_rate) == (0, report.lower_bound)
    assert "below 3.69e-06 (95%): no error was seen" in str(report) or report.interval[1] < 3.69e-6


def test_angles_with_few_digits_are_no_failing_set():
    text = "R_X(0.33333333333) 0 0 0\nX_ERROR(0.1) 1\nCX 1 2\nCZ 1 0\nM 0 2\nOBSERVABLE_INCLUDE(0) rec[-2]\n"
    report = verify(Circuit(text + "R_X(0.1) 2\nOBSERVABLE_INCLUDE(1) rec[-1] rec[-1]"))
    assert (report.noiseless_ok, report.fault_distance) == (True, None)
    assert 1e-24 < report.floor < 1e-18


@pytest.mark.parametrize("expected_errors", [0.2, 1, 3.5, 8])
def test_a_report_on_few_errors_covers_the_rate_and_agrees_with_itself(expected_errors):
    # With no search, and noise that the bounds cannot resolve, the shots are all that there is.
    circuit, p = Circuit("X_ERROR(0.0001) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"), 1e-4
    for max_weight in (0, 1):
        reports = [
            verify(circuit, round(expected_errors / p), max_weight=max_weight, seed=s, threads=1) for s in range(100)
        ]
        assert np.mean([r.interval[0] <= p <= r.interval[1] for r in reports]) >= 0.92
        assert np.mean([abs(r.logical_error_rate - p) <= 2 * r.standard_error for r in reports]) >= 0.92
        for r in reports:
            assert r.lower_bound <= r.interval[0] <= r.logical_error_rate <= r.interval[1] <= (r.upper_bound or 1)


@pytest.mark.parametrize("name", ["c.stim", "c.qasm"])
def test_added_noise_is_blamed_on_the_lines_of_the_file(name, tusq):
    text = "# A comment.\n\nX 0\n\nCX 0 1\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]"
    pathlib.Path("c.stim").write_text(text)
    pathlib.Path("c.qasm").write_text(
        'OPENQASM 2.0; include "qelib1.inc";\nqreg q[2]; creg c[1];\n'
        "x q[0];\n// A comment.\ncx q[0],\nq[1]; measure q[1] -> c[0];"
    )
    model = tusq_ftqc.NoiseModel(depolarize1=0.001, idle=0.001, measure_flip=0.001)
    noisy = Circuit.from_file(name).with_noise(model)
    assert {op.line for op in noisy._operations if op.is_noisy} == {3, 5, 6}
    flags = "--noise depolarize1=0.001 idle=0.001 measure_flip=0.001 --max_shots 1e6 --max_seconds 1000 --json"
    assert {line["line"] for line in json.loads(tusq(f"verify --in c.stim {flags}"))["error_budget"]} == {3, 5, 6}


def test_scaling_multiplies_the_probability_of_each_case():
    text = "E(0.1) X0\nELSE_CORRELATED_ERROR(0.2) X1\nELSE_CORRELATED_ERROR(0.125) X2\nM 0 1 2"
    scaled = to_text(with_noise_scaled(Circuit(text)._operations, 2))
    assert oracle.measurements(scaled) == pytest.approx({"100": 0.2, "010": 0.36, "001": 0.18, "000": 0.26})
    with pytest.raises(ValueError, match="line 3: Scaled by 3"):
        with_noise_scaled(Circuit(text)._operations, 3)


@pytest.mark.parametrize(
    ("name", "distance", "leading", "exact"),
    [
        ("msc_d3", 2, 32 / 75, 8.982791e-7),
        ("msc_d3_tagged", 2, 32 / 75, 8.982791e-7),
        ("msc_d5", 3, 574 / 375, 3.328425e-9),
    ],
)
def test_published_distances_and_leading_terms(name, distance, leading, exact, public_circuits):
    text = (public_circuits / f"{name}.stim").read_text()
    report = verify(Circuit(text), 10**10, proxy=True, seed=1)
    assert (report.fault_distance, report.proxy.fault_distance) == (distance, 3 if distance == 2 else None)
    assert report.proxy.noiseless_ok
    assert report.lower_bound <= exact <= (report.upper_bound or 1)
    assert abs(report.logical_error_rate - exact) < 5 * report.standard_error
    faint = verify(Circuit(text.replace("0.001", "1e-8")), 1)
    assert faint.lower_bound == pytest.approx(leading * 1e-8**distance, rel=1e-4)
