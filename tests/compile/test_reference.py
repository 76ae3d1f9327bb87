"""What the detectors and observables of an adaptive program are compared with."""

import random

import numpy as np
import pytest

import oracle
from agreement import assert_binomial, assert_distribution, histogram
from random_circuits import random_adaptive_circuit, random_circuit
from tiers import by_tier
from tusq_ftqc import Circuit

pytestmark = pytest.mark.filterwarnings("ignore:.*reached the limit of tries")
with_no_doubt = pytest.mark.filterwarnings("error:.*noiseless value of", "error:.*random without noise")
ignoring_doubts = pytest.mark.filterwarnings("ignore:.*noiseless value of", "ignore:.*random without noise")
# The likelier outcome fails this loop.
UNLIKELY_LOOP = "SELECT 40 {{\nR {q}\nR_Y(0.3) {q}\nM {q}\nREQUIRE !rec[-1]\n}}\n"


def references(text, **options):
    parities = Circuit(text).compile_detector_sampler(**options)._runner.reference.parities
    return [(parities >> index) & 1 for index in range(Circuit(text).num_detectors + Circuit(text).num_observables)]


def with_certain_detectors(text, rng):
    """Each block gets detectors on the records before it, which its condition often makes certain."""
    lines = []
    for line in text.splitlines():
        if line.startswith(("IF", "REQUIRE")) and (
            bits := [word.strip("!()") for word in line.split() if "rec" in word]
        ):
            detector = f"DETECTOR {rng.choice(bits)}"
            lines += [line, detector] if line.startswith("IF") or rng.random() < 0.5 else [detector, line]
        else:
            lines.append(line)
    return "\n".join(lines)


@ignoring_doubts
@pytest.mark.parametrize("seed", range(5000, by_tier(5060, 5400)))
def test_whatever_is_certain_without_noise_reads_0_on_every_path(seed):
    text = with_certain_detectors(random_adaptive_circuit(seed), random.Random(seed))
    circuit, values = Circuit(text), oracle.noiseless_values(text)
    certain = [index for index, own in enumerate(values) if len(own) == 1]
    found = references(text)
    assert [found[index] for index in certain] == [next(iter(values[index])) for index in certain]

    quiet, detectors = circuit.without_noise(), [index for index in certain if index < circuit.num_detectors]
    *parts, _, ran_out = quiet.compile_detector_sampler(seed=seed).sample_with_tries(2000)
    assert not np.hstack(parts)[~ran_out][:, certain].any()
    stats = quiet.compile_counter(detectors, seed=seed).count(10**12)
    assert stats.discards == stats.custom_counts["out_of_tries"]


def with_blocks_on_other_qubits(text, rng):
    """They have no records among the circuit's own, so its lookbacks stay as they are. The first two are theirs."""
    lines, records = [UNLIKELY_LOOP.format(q=8) if rng.random() < 0.5 else "M 8", "R_Y(0.4) 9\nM 9"], 1
    for line in text.splitlines():
        if rng.random() < 0.25 and not line.startswith("ELSE"):
            gates = rng.choice(["X 9", "H 9\nT 9", "CX 8 9", ""])
            lines.append(rng.choice([f"IF rec[-{records}]", f"IF !rec[-{records}]", "SELECT 2"]) + f" {{\n{gates}\n}}")
        lines.append(line)
        records += Circuit(f"MPAD {'0 ' * 20}\n{line}").num_measurements - 20
    return "\n".join([*lines, f"IF rec[-{records}] {{\nX 9\n}}"])


@ignoring_doubts
@pytest.mark.parametrize("seed", range(6000, by_tier(6060, 6400)))
def test_blocks_on_other_qubits_change_nothing_in_a_straight_circuit(seed):
    text = "\n".join(line for line in random_circuit(seed, length=30).splitlines() if not line.startswith("ELSE"))
    with_blocks = Circuit(with_blocks_on_other_qubits(text, random.Random(seed)))
    # Without the T gate a Clifford circuit would get Stim's reference sample, whose ties differ.
    assert with_blocks.reference_sample()[2:].tolist() == Circuit(f"T 9\n{text}").reference_sample().tolist()
    rows = with_blocks.compile_detector_sampler(seed=seed).sample(20_000, append_observables=True)
    assert_distribution(histogram(rows), oracle.detections(text))


@ignoring_doubts
@pytest.mark.parametrize("seed", range(7000, by_tier(7030, 7200)))
def test_a_loop_on_other_qubits_changes_nothing_in_an_adaptive_program(seed):
    text = with_certain_detectors(random_adaptive_circuit(seed), random.Random(seed))
    loop = UNLIKELY_LOOP.format(q=9)
    assert references(loop + text) == references(f"{text}\n{loop}") == references(text)


def test_an_abandoned_qubit_is_not_collapsed_before_its_partner_is_measured():
    """Qubit 0 is likelier 0, and then qubit 1 is likelier 1. Taken alone, qubit 1 is likelier 0."""
    text = "R_Y(0.45) 0\nR_Y(0.3) 1\nCX 0 1\nR_Y(0.3) 1\nCX 0 1\nM 2\nIF rec[-1] {\nX 2\n}\nM 1\nDETECTOR rec[-1]"
    reads_1 = np.cos(np.pi * 0.45 / 2) ** 2 * np.sin(np.pi * 0.3) ** 2
    assert reads_1 < 0.5
    assert_binomial(Circuit(text).compile_counter("all", seed=1).count(10**9).discards, 10**9, reads_1)


def test_many_abandoned_qubits_do_not_all_stay_active():
    blocks = "".join(f"RX {q}\nT {q}\nCZ 0 {q}\nIF rec[-1] {{\nZ 0\n}}\n" for q in range(1, 60))
    assert references(f"X 0\nM 0\n{blocks}RX 99\nT 99\nT_DAG 99\nMX !99\nDETECTOR rec[-1]") == [1]


@pytest.mark.parametrize("angle", [0.4, 1e-3, 1e-7])
@pytest.mark.parametrize("nested", [False, True])
@with_no_doubt
def test_a_detector_in_a_rare_branch(angle, nested):
    body = "M 0\nDETECTOR rec[-1]"
    body = f"H 1\nM 1\nIF rec[-1] {{\n{body}\nM 1\nDETECTOR rec[-1]\n}}" if nested else body
    circuit = Circuit(f"R_Y({angle}) 0\nM 0\nIF rec[-1] {{\n{body}\n}}")
    assert not circuit.compile_counter("all", seed=1).count(10**18).discards


@pytest.mark.parametrize("limit", [1, 3, 1000, 10**9])
@with_no_doubt
def test_only_shots_that_pass_a_loop_set_the_reference(limit):
    text = f"SELECT {limit} {{\nR 0 1\nR_Y(0.2) 0\nCX 0 1\nM 1\nDETECTOR rec[-1]\nM 0\nREQUIRE !rec[-1]\n}}\n"
    circuit = Circuit(text + "X_ERROR(0.01) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    stats = circuit.compile_counter("all", seed=1).count(10**9)
    assert stats.discards == stats.custom_counts["out_of_tries"]
    assert_binomial(stats.errors, stats.shots - stats.discards, 0.01)
    assert circuit.reference_sample().all()


def test_a_value_that_is_only_likely_follows_the_tries_that_pass():
    text = UNLIKELY_LOOP.format(q=0) + "R_Y(0.1) 0\nM 0\nDETECTOR rec[-1]"
    assert references(text) == [1]


def test_uncertain_values_are_those_of_one_shot_that_passes():
    text = "SELECT {\nRX 0 1\nM 0 1\nREQUIRE !(rec[-1] ^ rec[-2])\n}\nDETECTOR rec[-1]\nDETECTOR rec[-2]"
    assert_binomial(Circuit(text).compile_counter("all", seed=1).count(10**6).discards, 10**6, 0.5)


def test_the_reference_sample_is_a_shot_that_passes():
    records = Circuit("SELECT {\nRX 0 1\nM 0 1\nREQUIRE !(rec[-1] ^ rec[-2])\n}\nIF 0 {\nMPAD 1\n}").reference_sample()
    assert records.tolist() in ([True, False, False], [False, True, False])


def test_nested_loops_that_only_noise_passes_end_and_say_so():
    inner = "SELECT 1000000000 {\nR 0\nX_ERROR(0.5) 0\nM 0\nREQUIRE !rec[-1]\n}\n"
    text = f"SELECT 1000000000 {{\n{inner}R 1\nX_ERROR(0.5) 1\nM 1\nREQUIRE !rec[-1]\n}}\nM 2\nDETECTOR rec[-1]"
    with pytest.warns(UserWarning, match="D0 is a guess.* passes every loop, such as the one of line 1"):
        stats = Circuit(text).compile_counter("all", seed=1).count(10**6)
    assert not stats.discards
    assert stats.custom_counts["tries"] / 10**6 == pytest.approx(2 + 2 * 2, rel=0.01)


@with_no_doubt
def test_nested_loops_that_the_proxy_never_passes_dispute_nothing():
    inner = "SELECT 1000000000 {\nR 0\nR_Y(0.2) 0\nM 0\nREQUIRE !rec[-1]\n}\n"
    text = f"SELECT 1000000000 {{\n{inner}R 1\nR_Y(0.2) 1\nM 1\nREQUIRE !rec[-1]\n}}\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert not Circuit(text).compile_counter(seed=1).count(1000).errors


FLAGGED = "M(0.1) 9\nIF rec[-1] {{\n{body}\n}}\n"
READS_QUBIT_0 = FLAGGED.format(body="M 0\nDETECTOR rec[-1]")


@with_no_doubt
@pytest.mark.parametrize(
    "text",
    [
        f"X 0\n{READS_QUBIT_0}",
        f"H 0\nM 0\nIF rec[-1] {{\n{READS_QUBIT_0}}}",
        UNLIKELY_LOOP.format(q=0) + READS_QUBIT_0,
        UNLIKELY_LOOP.format(q=1) + f"X 0\n{READS_QUBIT_0}",
        FLAGGED.format(body=UNLIKELY_LOOP.format(q=0) + "DETECTOR rec[-1]"),
        FLAGGED.format(body=f"H 0\nM 0\nIF rec[-1] {{\n{READS_QUBIT_0}}}"),
        "X 0\nM(0.1) 9\nIF !rec[-1] {\n} ELSE {\nM 0\nDETECTOR rec[-1]\n}",
        # Neither the copies in one block nor their requirement may disturb the shots that go on.
        f"X 0\nSELECT {{\n{FLAGGED.format(body='X 0 0')}{FLAGGED.format(body='REQUIRE 1')}}}\n{READS_QUBIT_0}",
    ],
)
def test_a_detector_that_only_faults_lead_to_is_quiet_too(text):
    assert references(text) == [1]
    stats = Circuit(text).compile_counter("all", seed=1).count(10**9)
    assert stats.discards == stats.custom_counts["out_of_tries"]


@with_no_doubt
def test_copies_in_one_block_do_not_reach_the_next():
    first = FLAGGED.format(body="X 0\nM 0\nDETECTOR rec[-1]\nREQUIRE rec[-1]")
    assert references(f"SELECT {{\n{first}{READS_QUBIT_0}}}\n{READS_QUBIT_0}") == [1, 0, 0]


@pytest.mark.parametrize(
    "text",
    [
        "RX 0\nM 0\nM(0.1) 1\nIF rec[-1] & rec[-2] {\nM 0\nDETECTOR rec[-1]\n}",
        "M(0.1) 1\nIF rec[-1] {\nX 0\n}\nIF rec[-1] {\nM 0\nDETECTOR rec[-1]\n}",
        "X 0\nX_ERROR(0.1) 1\nM 1 1\nIF rec[-2] {\nM 0\n}\nIF rec[-2] {\nM 0\nDETECTOR rec[-1] rec[-2]\n}",
    ],
)
def test_a_value_that_depends_on_which_shots_a_fault_sends_there_is_a_guess(text):
    with pytest.warns(UserWarning, match="D0 is a guess.*how a fault leads there.*raw=True"):
        references(text)


@with_no_doubt
def test_cases_that_exclude_each_other_are_no_guess():
    case = "IF {0}rec[-{2}] & {1}rec[-{3}] {{\nX 0\nM 0\nDETECTOR rec[-1]\n}}\n"
    table = case.format("", "!", 1, 2) + case.format("!", "", 2, 3) + case.format("", "", 3, 4)
    assert references(f"M(0.1) 1 2\n{table}") == [1, 1, 1]
    arm = "IF rec[-{}] {{\nX 0\nM 0\nDETECTOR rec[-1]\n}}"
    assert references(f"M(0.1) 1 2\n{arm.format(1)} ELSE {arm.format('2] | rec[-3')}") == [1, 1]


def test_pauli_targets_that_would_disturb_each_other_are_refused():
    both = "OBSERVABLE_INCLUDE(0) X1\nOBSERVABLE_INCLUDE(1) Z1\n"
    with pytest.raises(ValueError, match="leave the circuit uncertain without noise"):
        Circuit(f"{both}Z_ERROR(0.2) 1\n{both}M 0\nIF rec[-1] {{\nH 0\n}}").compile_counter()


def test_an_observable_has_one_reference_for_all_paths_and_the_warning_says_so():
    circuit = Circuit("RX 0\nM 0\nIF rec[-1] {\nMPAD 1\nOBSERVABLE_INCLUDE(0) rec[-1]\n}")
    with pytest.warns(UserWarning, match="one reference value for all paths") as caught:
        assert_binomial(circuit.compile_counter(seed=1).count(10**6).errors, 10**6, 0.5)
    assert "infidelity" not in str(caught[0].message)
