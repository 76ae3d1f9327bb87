"""Every instruction and target kind of Stim, and circuits of the kinds that simulators get wrong."""

import math

import numpy as np
import pytest
import stim

import oracle
from agreement import assert_binomial, assert_distribution, assert_same_rates, histogram
from engine import engine_sampler, joint_counts
from random_circuits import random_circuit
from tusq_ftqc import Circuit

GATES = stim.gate_data()
NAMES = sorted(alias for gate in GATES.values() for alias in gate.aliases)
# An entangled state that no Pauli stabilizes, and a readout that no Pauli commutes with.
BEFORE = "U3(0.3, 0.2, 0.1) 0 2\nU3(0.4, 0.7, 0.3) 1\nR_XX(0.2) 0 1\nR_YY(0.3) 1 2\nR_Y(0.4) 3\nM 3\n"
AFTER = "\nU3(0.2, 0.1, 0.6) 0 1\nR_XX(0.3) 0 1\nR_X(0.3) 2\nM 0 1 2"


def uses_of(name):
    gate = stim.gate_data(name)
    if name == "REPEAT":
        return ["REPEAT 2 {\nT 0\nREPEAT 3 {\nSQRT_XX 0 1\n}\nMX 1\n}"]
    if gate.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
        return [f"{name}(1) rec[-1]"]
    if gate.name in ("TICK", "SHIFT_COORDS"):
        return [name]
    count = gate.num_parens_arguments_range.start or int(gate.produces_measurements)
    args = [(index + 1) / (count * count + 2 * count + 2) for index in range(count)]
    head = name + (f"({', '.join(map(str, args))})" if args else "")
    bang = "!" if gate.name[0] == "M" and name != "MPAD" else ""
    if gate.name in ("E", "ELSE_CORRELATED_ERROR"):
        return [f"E(0.3) Z2\nH 0\n{head} X0 Y1 Z0", f"{head}\nELSE_CORRELATED_ERROR(0.5) X1"]
    if gate.takes_pauli_targets:
        return [f"{head} X0*!Y1*Z2 Z0", f"{head} X0*Y0*X1*Y1 !X2*X2"]
    targets = [f"0 {bang}1", f"{bang}1 0 0 1"]
    if gate.takes_measurement_record_targets:
        pair = "{bit} 0" if gate.name[0] == "C" else "0 {bit}"
        targets += [pair.format(bit=bit) + " 1 2" for bit in ("rec[-1]", "sweep[0]", "sweep[1]")]
        targets += ["1 rec[-1]", "rec[-1] sweep[1]"] * (gate.name == "CZ")
    return [f"{head} {text}" for text in targets]


@pytest.mark.parametrize("name", NAMES)
def test_every_stim_instruction(name):
    for use in uses_of(name):
        text = BEFORE + use + AFTER
        sweep_bits = [False, True] if "sweep[1]" in use else []
        rows = Circuit(text).compile_sampler(seed=1, sweep_bits=sweep_bits).sample(200_000)
        assert_distribution(histogram(rows), oracle.measurements(text, sweep_bits), use)


@pytest.mark.parametrize(
    "use",
    [
        *["T 0 0 1", "T_DAG 0", "TPP X0*Y1 !Z0", "TPP_DAG Y0*Z2", "U(0.1, 0.2, 0.3) 0 0", "U3(0.5, 1, -0.5) 1"],
        *[f"R_{axis}({angle}) 0 1" for axis in ("X", "Y", "Z", "XX", "YY", "ZZ") for angle in (0.3, -0.5, 1, 7.5)],
        *["R_PAULI(0.37) X0*Y1 !Z1*!Z2 !X0", "CCZ 0 1 2", "CCX 2 0 1", "CH 1 0", "DEPOLARIZE3(0.6) 0 1 2"],
        "DEPOLARIZE3(1) 2 1 0",
        f"PAULI_CHANNEL_3({', '.join(str(index % 5 * (index < 30) / 100) for index in range(63))}) 1 2 0",
    ],
)
def test_every_extension_in_both_forms(use):
    text = BEFORE + use + AFTER
    written = Circuit(text)
    tagged = Circuit(written.to_stim())
    assert tagged == written
    assert_distribution(histogram(tagged.compile_sampler(seed=2).sample(300_000)), oracle.measurements(text))


@pytest.mark.parametrize(
    ("text", "probability"),
    [
        ("RX 0\nR_Z(0.25) 0\nMY 0", (1 - math.sqrt(0.5)) / 2),
        ("RX 0\nS[T] 0\nMY 0", (1 - math.sqrt(0.5)) / 2),
        ("RX 0\nS_DAG[T:mine] 0\nMY 0", (1 + math.sqrt(0.5)) / 2),
        ("R_X(0.25) 0\nMY 0", (1 + math.sqrt(0.5)) / 2),
        ("I[R_Y(theta=0.25*pi)] 0\nMX 0", (1 - math.sqrt(0.5)) / 2),
        ("SPP_DAG[R_PAULI(theta=0.25*pi)] X0\nMY 0", (1 - math.sqrt(0.5)) / 2),
        ("SPP_DAG[R_PAULI(theta=0.25*pi)] !X0\nMY 0", (1 + math.sqrt(0.5)) / 2),
        ("H 0\nU3(0.3, 0.2, 0.6) 0\nMY 0", 0.16867),
        ("RX 0\nS[Tuesday] 0\nH[T] 0 0\nMY 0", 0),
    ],
)
def test_sign_conventions(text, probability):
    assert_binomial(Circuit(text).compile_sampler(seed=3).sample(10**6).sum(), 10**6, probability)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("RX 3\nZ 3\nMRX !3 3 !3\nMX 3", {"0010": 1}),
        ("MX(1) !1\nRY 1\nMY(1) 1\nMY 1", {"010": 0.5, "110": 0.5}),
        ("RY 0 1\nDEPOLARIZE2(1) 0 1\nMY 0 1", {"00": 3 / 15, "01": 4 / 15, "10": 4 / 15, "11": 4 / 15}),
        ("RX 0\nDEPOLARIZE1(0.9) 0\nMX 0", {"0": 0.4, "1": 0.6}),
        ("X_ERROR(0.5) 0\nY_ERROR(0.75) 1\nM 0 1", {"00": 0.125, "10": 0.125, "01": 0.375, "11": 0.375}),
        ("CY sweep[2] 1\nXCZ 0 sweep[0]\nM 0 1", {"00": 1}),
        ("RX 1\nHERALDED_PAULI_CHANNEL_1(0.25, 0, 0, 0.75) 1\nMX 1", {"10": 0.25, "11": 0.75}),
        ("HERALDED_ERASE(0.5) 0\nM 0", {"00": 0.5, "10": 0.25, "11": 0.25}),
        ("RY 0\nZ_ERROR(1) 0\nMRY 0 0\nMY !0", {"101": 1}),
        ("R_X(0.25) 2\nCX 2 0\nM 0 1 2", {"000": math.cos(math.pi / 8) ** 2, "101": math.sin(math.pi / 8) ** 2}),
        ("R_YY(-1) 0 3\nR_YY(2) 1 2\nR_X(0) 1\nM 0 1 2 3", {"1001": 1}),
        ("E(0.25) Y0\nELSE_CORRELATED_ERROR(1) X1\nELSE_CORRELATED_ERROR(1) X0\nM 0 1", {"10": 0.25, "01": 0.75}),
        ("MPAD 1 0\nMPAD(1) 1\nMYY 0 1\nMPP !Y0*Y1", {"10001": 0.5, "10010": 0.5}),
    ],
)
def test_known_records(text, expected):
    circuit = Circuit(text)
    for sampler in (engine_sampler(circuit, 4), circuit.compile_sampler(seed=4)):
        assert_distribution(histogram(sampler.sample(50_000)), expected)


COS, SIN = math.cos(math.pi / 8) ** 2, math.sin(math.pi / 8) ** 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Y_ERROR(1) 0\nM 0 1\nOBSERVABLE_INCLUDE(2) rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]", {"001": 1}),
        ("REPEAT 513 {\nMR(1) 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n}", {"1": 1}),
        ("MPAD 1\nM(1) 0\nMXX 0 1\nDETECTOR\nDETECTOR rec[-2] rec[-3]\nDETECTOR rec[-2] rec[-2]", {"010": 1}),
        # Flips are from the noiseless run, which takes the likelier outcome, and 0 on a tie.
        ("Y 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]", {"00": 1}),
        ("R_X(0.75) 0\nM 0\nDETECTOR rec[-1]", {"0": COS, "1": SIN}),
        ("H 0\nM 0\nCX rec[-1] 1\nR_X(0.25) 1\nM 1\nDETECTOR rec[-1] rec[-2]", {"0": COS, "1": SIN}),
        # Pauli targets that the noise alone can flip, though a T gate is near.
        ("RY 0\nOBSERVABLE_INCLUDE(0) Y0\nX_ERROR(0.25) 0\nOBSERVABLE_INCLUDE(0) Y0", {"0": 0.75, "1": 0.25}),
        ("RX 0\nT 0\nH 0\nOBSERVABLE_INCLUDE(0) Z0\nM(0.25) 0\nOBSERVABLE_INCLUDE(0) rec[-1]", {"0": 0.75, "1": 0.25}),
        (
            "RX 0\nT 0\nOBSERVABLE_INCLUDE(0) X0\nOBSERVABLE_INCLUDE(1) Z0\nZ_ERROR(1) 0\n"
            "OBSERVABLE_INCLUDE(0) X0\nOBSERVABLE_INCLUDE(1) Z0",
            {"10": 1},
        ),
        # Noise that is no Pauli channel, and that the reference run leaves out.
        ("X 0\nAMPLITUDE_DAMPING(1) 0\nOBSERVABLE_INCLUDE(0) Z0", {"1": 1}),
        ("X 0\nAMPLITUDE_DAMPING(0.25) 0\nOBSERVABLE_INCLUDE(0) Z0\nR 0", {"0": 0.75, "1": 0.25}),
        ("R_X_ERROR(1) 0\nOBSERVABLE_INCLUDE(0) Z0", {"1": 1}),
        ("R_X_ERROR(0.75) 0\nM 0\nDETECTOR rec[-1]", {"0": SIN, "1": COS}),
        (
            "R_XX_ERROR(0.375) 0 1 0 1\nR_PAULI_ERROR(1) !Y1*Z0\nM 0 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]",
            {"01": SIN, "10": COS},
        ),
        (
            "R_Y(0.25) 0 1\nLEAKAGE(1) 0\nOBSERVABLE_INCLUDE(0) Z0 Z1\nOBSERVABLE_INCLUDE(1) Z1",
            {"00": COS / 2, "10": COS / 2, "01": SIN / 2, "11": SIN / 2},
        ),
        # Pauli targets that are certain only because the rotations cancel.
        (
            "RX 0\nOBSERVABLE_INCLUDE(0) X0\nT 0\nZ_ERROR(0.1) 0\nT_DAG 0\nOBSERVABLE_INCLUDE(0) X0",
            {"0": 0.9, "1": 0.1},
        ),
        (
            "RX 0\nREPEAT 2 {\nOBSERVABLE_INCLUDE(0) X0\nOBSERVABLE_INCLUDE(1) Z0\nT 0\nX_ERROR(0.2) 0\nT_DAG 0\n}",
            {"00": 0.8, "01": 0.1, "11": 0.1},
        ),
        # Pauli targets whose value is in the amplitudes.
        ("RX 0\nT 0\nOBSERVABLE_INCLUDE(0) X0\nM 1", {"0": COS, "1": SIN}),
        ("RX 0\nT 0\nCX 0 1\nOBSERVABLE_INCLUDE(0) Y0 Y1\nOBSERVABLE_INCLUDE(1) Z0 Z1", {"00": COS, "10": SIN}),
    ],
)
def test_known_detections(text, expected):
    circuit = Circuit(text)
    rows = circuit.compile_detector_sampler(seed=5).sample(50_000, append_observables=True)
    assert_distribution(histogram(rows), expected)
    assert_distribution(joint_counts(circuit, 10**12), expected)


def test_a_pauli_observable_with_no_value_is_refused():
    circuit = Circuit("RX 0\nT 0\nOBSERVABLE_INCLUDE(0) X0\nM 0")
    with pytest.raises(ValueError, match=r"line 3: .* line 4 acts on qubit 0 afterwards.* Measure them with MPP"):
        circuit.compile_detector_sampler()
    with pytest.raises(ValueError, match="anticommute with those of observable 0"):
        Circuit("RX 0\nT 0\nOBSERVABLE_INCLUDE(0) X0\nOBSERVABLE_INCLUDE(1) Y0").compile_counter()


@pytest.mark.parametrize("seed", range(40))
def test_clifford_circuits_with_pauli_observables_agree_with_stim(seed):
    lines = random_circuit(seed, clifford=True).splitlines()
    rng = np.random.default_rng(seed)
    for _ in range(3):
        target = f"{rng.choice(list('XYZ'))}{rng.integers(2)}"
        lines.insert(rng.integers(len(lines)), f"OBSERVABLE_INCLUDE({rng.integers(3)}) {target}")
    circuit = stim.Circuit("\n".join(lines))
    ours, theirs = (
        c.compile_detector_sampler(seed=seed).sample(100_000, append_observables=True)
        for c in (Circuit(circuit), circuit)
    )
    # The rates of all parities fix the joint distribution.
    parities = (np.arange(1, 1 << ours.shape[1]) >> np.arange(ours.shape[1])[:, None] & 1).astype(np.float32)
    assert_same_rates(*((rows @ parities).astype(np.uint8) & 1 for rows in (ours, theirs)))


@pytest.mark.parametrize(
    ("task", "distance"),
    [("surface_code:rotated_memory_x", 9), ("color_code:memory_xyz", 5), ("repetition_code:memory", 7)],
)
def test_memory_circuits_agree_with_stim(task, distance):
    noise = {"after_clifford_depolarization": 0.002, "before_measure_flip_probability": 0.003}
    circuit = stim.Circuit.generated(task, distance=distance, rounds=distance, **noise)
    shots = 60_000
    ours, theirs = (
        c.compile_detector_sampler(seed=6).sample(shots, append_observables=True) for c in (Circuit(circuit), circuit)
    )
    assert_same_rates(ours, theirs)
    assert_same_rates(ours[:, 1:] & ours[:, :-1], theirs[:, 1:] & theirs[:, :-1], "neighbours")

    converter = circuit.compile_m2d_converter()
    records = engine_sampler(Circuit(circuit), 7).sample(shots)
    assert_same_rates(records, circuit.compile_sampler(seed=7).sample(shots), "records")
    assert_same_rates(converter.convert(measurements=records, append_observables=True), theirs, "converted")

    stats = Circuit(circuit).compile_counter(range(0, circuit.num_detectors, 9), seed=8).count(shots)
    discarded = theirs[:, :-1:9].any(axis=1)
    our_flags = np.arange(shots)[:, None] < [stats.discards, stats.errors]
    assert_same_rates(our_flags, np.stack([discarded, theirs[:, -1] & ~discarded], axis=1), "counts")
