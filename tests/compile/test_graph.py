"""What shots carry between segments, how their states merge, and how their tries are counted."""

import math
import random

import numpy as np
import pytest

import oracle
from agreement import assert_binomial, assert_distribution, histogram
from random_circuits import random_adaptive_circuit
from tiers import by_tier
from tusq_ftqc import Circuit
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.request import Goal, Request

pytestmark = pytest.mark.filterwarnings("ignore:.*reached the limit of tries", "ignore:.*random without noise")
COIN_LOOP = "SELECT {limit} {{\nRX {q}\nM {q}\nREQUIRE rec[-1]\n}}\n"


@pytest.mark.parametrize("body", ["", "TICK", "X_ERROR(0.1) 1", "SELECT 2 {\n}", "IF 0 {\n}", "REQUIRE 0"])
def test_a_loop_with_nothing_to_run_makes_one_try(body):
    circuit = Circuit(f"SELECT 3 {{\n{body}\n}}\nX_ERROR(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    loops = 1 + body.count("SELECT")
    stats = circuit.compile_counter(seed=1).count(10**6)
    assert stats.custom_counts["tries"] == loops * 10**6
    assert_binomial(stats.errors, 10**6, 0.1)
    assert circuit.compile_sampler().sample_with_tries(2)[1].tolist() == [[1] * loops] * 2


def test_an_empty_loop_that_always_fails_makes_every_try():
    _, tries, ran_out = Circuit("SELECT 3 {\nREQUIRE 1\n}").compile_sampler().sample_with_tries(1)
    assert (tries.tolist(), ran_out.tolist()) == ([[3]], [True])


@pytest.mark.parametrize("seed", range(8000, by_tier(8040, 8200)))
def test_the_tries_of_discarded_shots_are_counted(seed):
    """The oracle gives each loop's tries in the last try of the loop around it, so these loops are not nested."""
    rng = random.Random(seed)
    texts = (random_adaptive_circuit(rng.getrandbits(32), max_records=6) for _ in range(100))
    text = next(text for text in texts if text.count("SELECT") <= 1)
    # A try that leaves no trace is postselected, and what a failed last try leaves decides the loop after it.
    text += "\nSELECT 2 {\nR 0\nR_Y(0.4) 0\nM 0\nREQUIRE rec[-1]\n}\nSELECT 3 {\nR_Y(0.2) 0\nM 0\nREQUIRE rec[-1]\n}"
    expected, shots = oracle.with_tries(text, of_detectors=True), 10**12
    stats = Circuit(text).compile_counter("all", seed=seed, raw=True).count(shots)
    mean_tries = sum(p * sum(tries) for (_, tries, _), p in expected.items())
    assert stats.custom_counts["tries"] / shots == pytest.approx(mean_tries, abs=1e-5)
    assert_binomial(stats.custom_counts["out_of_tries"], shots, sum(p for key, p in expected.items() if key[2]))
    kept = sum(p for (bits, _, ran_out), p in expected.items() if not ran_out and "1" not in bits[:-2])
    assert_binomial(shots - stats.discards, shots, kept)


def test_a_shot_that_runs_out_in_an_inner_loop_still_makes_the_outer_tries():
    text = f"SELECT 60 {{\n{COIN_LOOP.format(limit=2, q=0)}RX 1\nM 1\nREQUIRE rec[-1]\n}}"
    stats = Circuit(text).compile_counter(seed=1).count(10**12)
    assert stats.custom_counts["tries"] / 10**12 == pytest.approx(2 + 2 * 1.5, abs=3e-5)
    # Each outer try passes its inner loop with 3/4, and is the last with 1/2.
    assert_binomial(10**12 - stats.discards, 10**12, (3 / 8) / (1 - 3 / 8))


@pytest.mark.parametrize(("angle", "k"), [(3e-13, 1), (1e-16, 1), (1e-10, 14), (1e-13, 10)])
def test_tiny_rotations_add_up_across_blocks(angle, k):
    """The other qubits spread the state out, so that each amplitude changes even less."""
    others, times = " ".join(map(str, range(2, k + 1))), 60
    turned = f"RX {others}\nT {others}\n" if k > 1 else ""
    text = f"{turned}M 1\nREPEAT {times} {{\nIF !rec[-1] {{\nR_Y({angle}) 0\n}}\n}}"
    mean = Circuit(text).compile_estimator({"X0": 1}, seed=1).estimate(10).mean
    assert mean == pytest.approx(math.sin(math.pi * angle * times), rel=0.01, abs=0)


def test_paths_that_differ_by_a_tiny_rotation_stay_apart():
    text = "R_Y(0.3) 0\nH 1\nM 1\nIF rec[-1] {\nR_Y(2e-13) 0\n}\nR_Y(-0.3) 0\nEXP_VAL X0"
    records, values = Circuit(text).compile_sampler(seed=1).sample_with_exp_vals(100)
    np.testing.assert_allclose(values, records * math.pi * 2e-13, atol=2e-15)


def test_equal_states_still_merge():
    gadget = "RX 1\nT 1\nCX 0 1\nM 1\nIF rec[-1] {\nS 0\n}\nH 0\n"
    counter = Circuit(f"RX 0\nREPEAT 100 {{\n{gadget}}}\nM 0\nDETECTOR rec[-1]").compile_counter("all", seed=1)
    runner = counter._counting.runner
    assert runner.count(10**12, (1, 2, 3, 4))[0].walk.leaves < 3000


WIDE = " ".join(map(str, range(1, 50)))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (f"M 0\nIF rec[-1] {{\nH {WIDE}\n}}", "paths of the IF block of line 2 end with .* makes 49 of those qubits"),
        (f"SELECT {{\nH {WIDE}\nRX 0\nM 0\nREQUIRE rec[-1]\n}}", "paths of the SELECT block of line 1 end"),
        ("M 0\n" + "".join(f"IF rec[-1] {{\nH {q}\n}}\n" for q in range(1, 50)), "line 2 and of 48 more blocks"),
        (
            f"M 0\nRX {WIDE}\nIF rec[-1] {{\nT {WIDE}\n}} ELSE {{\nT_DAG {WIDE}\n}}",
            "fewer non-Clifford gates at a time.$",
        ),
    ],
)
def test_a_state_that_does_not_fit_is_blamed_on_its_block(text, advice, tusq, tmp_path):
    circuit = Circuit(f"{text}\nM {WIDE}")
    with pytest.raises(ValueError, match=advice) as error:
        circuit.compile_sampler()
    assert "mps" not in str(error.value)
    circuit.to_file(tmp_path / "wide.stim")
    assert str(error.value) in tusq(f"inspect --in {tmp_path / 'wide.stim'}")


def corrected_one_by_one(n):
    each = "".join(f"RX {q}\nM {q}\nIF rec[-1] {{\nX {q}\n}}\n" for q in range(n))
    return f"{each}M {' '.join(map(str, range(n)))}"


def copied_later(n):
    copies = "".join(f"IF rec[-{n}] {{\nMPAD 1\n}}\n" for _ in range(n))
    return f"REPEAT {n} {{\nRX 0\nM 0\n}}\n{copies}"


@pytest.mark.parametrize("text_of", [corrected_one_by_one, copied_later])
def test_a_segment_does_not_grow_with_what_it_leaves_alone(text_of):
    n = 200
    rows = Circuit(text_of(n)).compile_sampler(seed=1).sample(200)
    assert_binomial(rows[:, :n].sum(), 200 * n, 0.5)
    assert (rows[:, n:] == (rows[:, :n] if text_of is copied_later else 0)).all()

    assembly = Program(Circuit(text_of(n))._source(), Request(Goal.MEASUREMENTS)).assembly
    # The first and the last may act on everything.
    for segment, _, wiring in [each for running in assembly._running for each in running][1:-1]:
        assert len(segment.template.entering.qubits) <= 2
        assert len(wiring.inputs) + wiring.written.bit_count() <= 6


@pytest.mark.parametrize("seed", range(9000, by_tier(9015, 9060)))
def test_records_and_signs_that_are_held_across_a_program(seed):
    """They take several words of slots, among which the program's own come and go."""
    rng, text, n = random.Random(seed), random_adaptive_circuit(seed), 70
    own, qubits = Circuit(text).num_measurements, " ".join(map(str, range(10, 10 + n)))
    order = rng.sample(range(n), n)
    copies = "".join(f"IF rec[-{n + own + done - at}] {{\nMPAD 1\n}}\n" for done, at in enumerate(order))
    circuit = Circuit(f"H {qubits}\nM {qubits}\n{text}\n{copies}M {qubits}")
    coins, rows, copied, again = np.split(
        circuit.compile_sampler(seed=seed).sample(20_000), np.cumsum([n, own, n]), axis=1
    )
    assert (copied == coins[:, order]).all()
    assert (again == coins).all()
    assert_distribution(histogram(rows), oracle.measurements(text))
