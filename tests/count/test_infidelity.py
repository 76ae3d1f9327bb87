"""The output's infidelity, against density matrices."""

import itertools
import json
import math
import pathlib

import pytest

import oracle
import tusq_ftqc
from agreement import assert_binomial
from tusq_ftqc import Circuit
from tusq_ftqc._rare import tuning

pytestmark = pytest.mark.filterwarnings("error")


def by_density_matrix(prepare, noisy, operators, correction=lambda record: ()):
    """`operators` holds each logical qubit's X, Y and Z. `correction` gives the qubits that get a logical X."""
    choices = [choice for choice in itertools.product(range(4), repeat=len(operators)) if any(choice)]
    names = ["*".join(own[letter - 1] for own, letter in zip(operators, c, strict=True) if letter) for c in choices]
    ideal, real = (oracle.exp_vals(f"{text}\nEXP_VAL {' '.join(names)}") for text in (prepare, noisy))
    fidelity = 1.0
    for choice, ideal_means, means in zip(choices, ideal, real, strict=True):
        for record, mean in means.items():
            fidelity += sum(ideal_means.values()) * mean * (-1) ** sum(choice[q] > 1 for q in correction(record))
    return 1 - fidelity / 2 ** len(operators)


def bare(size):
    return [(f"X{q}", f"Y{q}", f"Z{q}") for q in range(size)]


def reading(*products):
    return "".join(f"\nMPP {each}\nOBSERVABLE_INCLUDE({index}) rec[-1]" for index, each in enumerate(products))


@pytest.mark.parametrize(
    ("steps", "read"),
    [
        (["RX 0", "T 0"], ["Y0"]),
        (["R 0", "R_Y(0.3) 0", "R_Z(0.41) 0"], ["Z0"]),
        (["RX 0 1", "T 0", "CX 0 1", "R_Y(0.2) 1", "T_DAG 0 1"], ["X0", "Y1"]),
        (["RX 0 1 2", "CCZ 0 1 2"], ["X0", "X1", "X2"]),
    ],
    ids=["T", "any state", "entangled", "CCZ"],
)
def test_with_no_decoder(steps, read):
    noise = "".join(f"\nPAULI_CHANNEL_1(0.02, {0.01 * q}, 0.005) {q}" for q in range(len(read)))
    noisy = "\n".join(step + noise for step in steps)
    expected = by_density_matrix("\n".join(steps), noisy, bare(len(read)))
    circuit = Circuit(noisy + reading(*read)).with_infidelity_readout()
    assert_binomial(circuit.compile_counter(seed=1).count(10**10).errors, 10**10, expected)
    (stats,) = tusq_ftqc.collect(tasks=[circuit], decoders=["vacuous"], max_shots=10**8, num_workers=1, seed=1)
    assert_binomial(stats.errors, stats.shots, expected)


def protected(gate, read, p):
    """Repetition codes of three qubits, with a gate on their first qubits. Also gives the exact infidelity."""
    blocks = [range(3 * block, 3 * block + 3) for block in range(len(read))]
    qubits = " ".join(str(qubit) for block in blocks for qubit in block)
    prepare = "".join(f"RX {a}\nCX {a} {b} {a} {c}\n" for a, b, c in blocks) + gate
    checks = " ".join(f"Z{a}*Z{b} Z{b}*Z{c}" for a, b, c in blocks)
    noisy = f"{prepare}\nX_ERROR({p}) {qubits}\nZ_ERROR({p**2}) {qubits}\nMPP {checks}"

    def correction(record):
        # Of the three flips that a decoder can undo, only that of the first qubit changes a logical operator.
        return [block for block in range(len(read)) if tuple(record[2 * block : 2 * block + 2]) == (1, 0)]

    operators = [(f"X{a}*X{b}*X{c}", f"Y{a}*X{b}*X{c}", f"Z{a}") for a, b, c in blocks]
    detectors = "".join(f"\nDETECTOR rec[-{at}]" for at in range(2 * len(read), 0, -1))
    circuit = Circuit(noisy + detectors + reading(*read)).with_infidelity_readout()
    return circuit, by_density_matrix(prepare, noisy, operators, correction)


@pytest.mark.parametrize(
    ("gate", "read"), [("T 0", ["Y0*X1*X2"]), ("T 0 3\nCZ 0 3", ["Y0*X1*X2*Z3", "Z0*Y3*X4*X5"])], ids=["one", "two"]
)
@pytest.mark.parametrize("decoder", ["pymatching", "pymatching-gap"])
def test_after_the_correction_of_a_decoder(gate, read, decoder):
    circuit, expected = protected(gate, read, 0.05)
    assert_binomial(circuit.compile_counter(decoder=decoder, seed=1).count(10**9).errors, 10**9, expected)


def test_with_planted_faults(monkeypatch):
    monkeypatch.setattr(tuning, "DIRECT_SECONDS", 0)
    circuit, expected = protected("T 0", ["Y0*X1*X2"], 1e-4)
    stats = circuit.compile_counter(decoder="pymatching-gap", rare=True, seed=1).count(int(20_000 / expected))
    assert stats.custom_counts["rare_draws"]
    assert stats.errors / stats.shots == pytest.approx(expected, rel=4.5 / math.sqrt(stats.errors))


@pytest.mark.parametrize("decoder", [None, "pymatching"])
def test_the_parts_of_the_infidelity(decoder):
    text = "RX 0\nT 0\nPAULI_CHANNEL_1(0.02, 0.004, 0.003) 0\nM(0.1) 1\nDETECTOR rec[-1]" + reading("Y0")
    report = tusq_ftqc.verify(Circuit(text).with_infidelity_readout(), decoder=decoder, max_shots=10**9, seed=1)
    assert report.infidelity_parts == pytest.approx({"X": 0.01, "Y": 0.002, "Z": 0.003}, rel=0.02)


def test_a_random_observable_gives_no_rate_without_a_warning(tusq):
    text = "RX 0\nT 0\nZ_ERROR(0.01) 0\nM(0.1) 1\nDETECTOR rec[-1]" + reading("Y0")
    circuit = Circuit(text)
    for run in (
        lambda: circuit.compile_counter().count(1000),
        lambda: circuit.compile_counter(decoder="pymatching").count(1000),
        lambda: tusq_ftqc.collect(tasks=[circuit], decoders=["perfectionist"], max_shots=10, num_workers=1),
    ):
        with pytest.warns(UserWarning, match="Observable 0 is random without noise.*--infidelity"):
            run()
    pathlib.Path("c.stim").write_text(text)
    tusq("verify --in c.stim --max_shots 1e6", status=3)
    assert "--infidelity" in tusq.err
    report = json.loads(tusq("verify --in c.stim --infidelity --max_shots 1e9 --json"))
    assert report["logical_error_rate"] == pytest.approx(0.01, rel=0.005)


def test_noise_that_is_added_later_leaves_the_readout_alone():
    circuit = Circuit("RX 0\nT 0" + reading("Y0")).with_infidelity_readout()
    noisy = circuit.with_noise(tusq_ftqc.NoiseModel(depolarize1=0.03))
    assert_binomial(noisy.compile_counter(seed=1).count(10**9).errors, 10**9, 0.02)
