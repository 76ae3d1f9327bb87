"""The output is the same state however a file reads it, and whatever stands for its magic gate."""

import math
import pathlib

import pytest
import stim

from agreement import assert_binomial
from proxies import STEANE, products
from tusq_ftqc import Circuit, NoiseModel, verify

pytestmark = pytest.mark.filterwarnings("error")
ALL = "0 1 2 3 4 5 6"
P = 0.05
ENCODED = f"RX 2 3 1 0\nS 2\nCX 2 4 2 5 3 4 3 5 3 6 1 2 1 5 1 6 0 2 0 4 0 6\nDEPOLARIZE1({P}) {ALL}\nTICK\n"
FACES = "".join(f"DETECTOR {' '.join(f'rec[{q - 7}]' for q in face)}\n" for face in STEANE)
PARITIES = f"{FACES}OBSERVABLE_INCLUDE(0) rec[-5] rec[-3] rec[-2]"
READOUTS = {
    "ideal round": f"MPP {' '.join(products(STEANE))}\n"
    + "".join(f"DETECTOR rec[-{at}]\n" for at in range(1, 7))
    + "MPP Y2*Y4*Y5\nOBSERVABLE_INCLUDE(0) rec[-1]",
    "only the logical": "MPP(0.1) Y2*Y4*Y5\nOBSERVABLE_INCLUDE(0) rec[-1]",
    "transversal": f"MY {ALL}\n{PARITIES}",
    "noisy": f"MY(0.1) {ALL}\n{PARITIES}",
    "turned by S and H": f"S_DAG {ALL}\nDEPOLARIZE1(0.1) {ALL}\nH {ALL}\nX_ERROR(0.1) {ALL}\nM(0.1) {ALL}\n{PARITIES}",
    "one qubit after the other": "".join(f"SQRT_X {q}\nX_ERROR(0.1) {q}\nM {q}\n" for q in range(7)) + PARITIES,
}


def report_of(circuit, **options):
    return verify(circuit, max_shots=10**9, max_seconds=100, seed=1, threads=1, **options)


@pytest.mark.parametrize("readout", READOUTS)
def test_every_readout_of_a_steane_block_gives_the_closed_form(readout):
    """By the code's weight enumerators: the stabilizers pass, and so do three cosets that are logical errors."""
    q, r = P / 3, 1 - P
    right = r**7 + 21 * q**4 * r**3 + 42 * q**6 * r
    each_logical = 7 * q**3 * r**4 + 42 * q**5 * r**2 + 15 * q**7
    kept = right + 3 * each_logical
    report = report_of(Circuit(ENCODED + READOUTS[readout], s_to_t=True))
    assert (report.noiseless_ok, report.fault_distance) == (True, 3)
    assert_binomial(round(report.acceptance * report.shots), report.shots, kept)
    assert_binomial(report.errors, round(report.acceptance * report.shots), 2 * each_logical / kept)
    parts = {"X": each_logical / kept / 2, "Y": each_logical / kept / 2, "Z": each_logical / kept}
    assert report.infidelity_parts == pytest.approx(parts, rel=0.05)
    assert report.output.startswith("the state just before line 6")


def test_the_added_stabilizers_are_postselected_as_the_files_own_are():
    circuit = Circuit(ENCODED + READOUTS["transversal"], s_to_t=True)
    assert circuit.num_detectors == 6
    listed, every = (circuit.compile_counter(chosen, seed=1).count(10**6) for chosen in ([0, 1, 2], "all"))
    assert listed.discards == every.discards


def test_noise_that_is_added_later_spares_the_readout_too():
    text = "RX 0\nTICK\nS 0\nTICK\nSQRT_X 0\nTICK\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    circuit = Circuit(text, s_to_t=True).with_noise(NoiseModel.uniform_depolarizing(0.03))
    # The reset's Z, and then a depolarizing channel after the T gate.
    assert report_of(circuit).logical_error_rate == pytest.approx((1 - 0.94 * 0.96) / 2, rel=1e-3)


@pytest.mark.parametrize("last", ["MX(0.1) 1\nDETECTOR rec[-1]\nMY 0", "MPP(0.1) X1 Y0\nDETECTOR rec[-2]"])
def test_a_flag_that_is_measured_beside_the_readout_keeps_its_noise(last):
    text = f"RX 0 1\nS 0\nE(0.2) Z0 Z1\n{last}\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert report_of(Circuit(text, s_to_t=True)).logical_error_rate == pytest.approx(0.02 / 0.74, rel=1e-3)


def surface_block(noisy_rounds, last):
    """A magic state in a rotated surface code, from one corner."""
    memory = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=3, rounds=noisy_rounds, before_round_data_depolarization=0.02
    ).flattened()
    names = [op.name for op in memory]
    first, final = names.index("MR"), len(names) - 1 - names[::-1].index("MX")
    start = memory[:first].without_noise() + memory[first : first + 1]
    logical_z = "Z1*Z3*Z5"
    return f"{start}\n{memory[first + 1 : first + 5]}\nSPP[magic] {logical_z}\n{memory[first + 5 : final]}\n{last}"


def test_a_decoder_gets_the_added_stabilizers_as_edges():
    noise = "DEPOLARIZE1(0.02) 1 3 5 8 10 12 15 17 19\n"
    read = "MPP Y1*Z3*Z5*X8*X15\nOBSERVABLE_INCLUDE(0) rec[-1]"
    # The last round has no noise after it in the second, so it is the ideal one.
    bare = Circuit(surface_block(2, noise + read), s_to_t="magic")
    whole = Circuit(surface_block(3, read), s_to_t="magic")
    assert (bare.num_detectors, len(whole.changes)) == (whole.num_detectors, len(bare.changes) - 1)
    first, second = (each.compile_counter(decoder="pymatching", seed=1).count(10**6).errors for each in (bare, whole))
    assert_binomial(first, first + second, 0.5)


@pytest.mark.parametrize(
    ("made", "read", "tag", "parts"),
    [
        ("R 0\nSQRT_X 0", "MY 0", True, (0.02, 0.01, 0.01)),
        ("RY 0", "MY 0", True, (0.01, 0.01, 0.02)),
        ("RX 0\nI[here] 0", "MX 0", "here", None),
        ("RX 0\nI[T] 0", "MX 0", "T", None),
        ("R 0\nSQRT_Y_DAG[m] 0", "H 0\nM 0", "m", None),
        ("R 0\nSQRT_X 0", "S_DAG 0\nH 0\nM 0", True, (0.02, 0.01, 0.01)),
        ("RX 0\nS 0", "S_DAG 0\nH 0\nM 0\nDETECTOR rec[-1]", True, (0.01, 0.01, 0.02)),
        ("RX 0\nR 1\nSQRT_ZZ 0 1\nM 1\nDETECTOR rec[-1]\nTICK", "MY 0", True, (0.01, 0.01, 0.02)),
    ],
)
def test_any_stand_in_becomes_a_magic_state(made, read, tag, parts):
    circuit = Circuit(f"{made}\nDEPOLARIZE1(0.06) 0\n{read}\nOBSERVABLE_INCLUDE(0) rec[-1]", s_to_t=tag)
    report = report_of(circuit)
    assert report.logical_error_rate == pytest.approx(0.04, rel=1e-3)
    # A stabilizer state would be left alone by one Pauli, and turned by the others.
    assert sorted(report.infidelity_parts.values()) == pytest.approx([0.01, 0.01, 0.02], rel=0.02)
    assert not parts or tuple(report.infidelity_parts.values()) == pytest.approx(parts, rel=0.02)


def test_five_to_one_distillation_has_the_rate_of_bravyi_and_kitaev():
    e, angle = 0.05, math.acos(3**-0.5) / math.pi
    qubits, checks = "0 1 2 3 4", ["X0*Z1*Z2*X3", "X1*Z2*Z3*X4", "X2*Z3*Z4*X0", "X3*Z4*Z0*X1"]
    text = f"R_Y({angle}) {qubits}\nT {qubits}\nDEPOLARIZE1({1.5 * e}) {qubits}\nMPP {' '.join(checks)}\n"
    text += "".join(f"DETECTOR rec[-{at}]\n" for at in range(1, 5))
    with pytest.warns(UserWarning, match="taken as a herald"):
        circuit = Circuit(f"{text}MPP Z0*Z1*Z2*Z3*Z4\nOBSERVABLE_INCLUDE(0) rec[-1]").with_infidelity_readout()
    with pytest.warns(UserWarning, match="0.833 of the shots are discarded"):
        report = report_of(circuit)
    wrong, right = e**5 + 5 * e**2 * (1 - e) ** 3, (1 - e) ** 5 + 5 * e**3 * (1 - e) ** 2
    assert (report.noiseless_ok, report.heralds) == (True, ["D0", "D1", "D2", "D3"])
    assert report.acceptance == pytest.approx((wrong + right) / 6, rel=1e-3)
    assert_binomial(report.errors, round(report.acceptance * report.shots), wrong / (wrong + right))


@pytest.mark.parametrize("angle", [0.1, 0.002])
def test_a_small_rotation_that_is_made_by_postselection(angle):
    """A Z on one qubit is kept only with another from a rotation, and then gives another logical angle."""
    p, c, s = 0.01, math.cos(math.pi * angle / 2), math.sin(math.pi * angle / 2)
    text = f"RX 0 1 2\nR_Z({angle}) 0 1 2\nZ_ERROR({p}) 0\nMXX 0 1 1 2\nDETECTOR rec[-1]\nDETECTOR rec[-2]\n"
    with pytest.warns(UserWarning, match="herald"):
        report = report_of(Circuit(f"{text}MPP Y0*Z1*Z2\nOBSERVABLE_INCLUDE(0) rec[-1]").with_infidelity_readout())
    ideal, faulty = (c**3, s**3), (c * c * s, -c * s * s)
    wrong = p * (ideal[0] * faulty[1] - ideal[1] * faulty[0]) ** 2 / (c**6 + s**6)
    kept = (1 - p) * (c**6 + s**6) + p * (c * s) ** 2
    assert report.fault_distance == 1
    assert 0.98 * wrong / kept < report.lower_bound <= wrong / kept


def test_a_herald_that_is_a_fair_coin(tusq):
    pathlib.Path("c.stim").write_text(
        "RX 0 1\nT 0 1\nZ_ERROR(0.01) 0\nCX 0 1\nM 1\nDETECTOR rec[-1]\nS_DAG 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    with pytest.warns(UserWarning, match="heralding"):
        report = report_of(Circuit.from_file("c.stim"))
    assert (report.fault_distance, report.noiseless_acceptance) == (1, pytest.approx(0.5, rel=1e-3))
    assert (report.failing_faults[0].failure_probability, report.explained_share) == pytest.approx((0.5, 1), rel=0.01)
    assert "FAILED" in tusq("verify --in c.stim --postselect --max_shots 1000", status=3)
