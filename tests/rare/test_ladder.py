"""Rare rates that need the ladder or the small sets, against closed forms and exact sums."""

import time

import numpy as np
import pytest
import sinter
import stim

import rare_cases
from rare_cases import ErasureDecoder, LevelDecoder, PlainDecoder, RandomModel, majority_fails, repetition, surface
from rare_runs import assert_rate, weighted
from tiers import by_tier, long_only
from tusq_ftqc import Circuit, collect

pytestmark = pytest.mark.filterwarnings("error")
CORRELATED = "pymatching-correlated"
ERRORS = by_tier(500, 1500)


@pytest.mark.parametrize("seed", [0, 1, pytest.param(4, marks=long_only), pytest.param(5, marks=long_only)])
def test_random_models_have_their_exact_rates(seed, only_ladder):
    case = RandomModel(seed, [1e-3, 1e-4][seed % 2], observables=1 + seed // 4)
    rate = case.rates(case.matched())[1]
    assert_rate(weighted(case.text, rate, ERRORS, by="ladder", decoder="pymatching", dem=case.model), rate)


def test_a_circuit_with_correlated_matching_has_its_exact_rate(only_ladder):
    circuit = surface(3, 2e-4, rounds=2)
    rate = rare_cases.exact_memory_rate(circuit, correlated=True)
    assert_rate(weighted(circuit, rate, ERRORS, by="ladder", decoder=CORRELATED), rate)


@pytest.mark.parametrize("postselect", [[], [1]])
def test_t_gates_have_the_rate_of_the_density_matrix(postselect, only_ladder):
    text = rare_cases.repetition_with_t(1e-3)
    model = stim.Circuit(text.replace("\nT", "\nS")).detector_error_model(approximate_disjoint_errors=True)
    rate = rare_cases.rates_by_oracle(text, model, postselect)[1]
    assert_rate(weighted(text, rate, ERRORS, postselect, by="ladder", decoder="pymatching"), rate)


@long_only
def test_many_faults_that_t_gates_let_through_half_of_the_time():
    """A planted chain fails once in 250 draws, so the ladder must keep each shot's outcomes."""
    qubits, p = " ".join(map(str, range(15))), 0.02
    text = "".join(f"{name} {qubits}\n" for name in ("H", "T", f"X_ERROR({p})", "T_DAG", "H")) + repetition(15, 1e-9)
    rate = majority_fails(15, p / 2)
    assert_rate(weighted(text, rate, 400, decoder="pymatching"), rate)


def test_few_draws_of_a_random_decoder_are_only_a_lower_bound(never_direct):
    counter = Circuit(repetition(9, 1e-3)).compile_counter(decoder=FickleDecoder(), rare=True, seed=1)
    with pytest.warns(UserWarning, match="only a lower bound"):
        counter.count(10**8)
    assert counter.count(10**10).errors > 100


def test_a_tallied_stage_agrees_with_direct_shots(only_ladder):
    circuit, postselect = surface(3, 0.002, rounds=6), range(4, 20)
    direct = Circuit(circuit).compile_counter(postselect, decoder="pymatching", seed=1).count(10**7)
    rate = direct.errors / (direct.shots - direct.discards)
    stats = weighted(circuit, rate, ERRORS, postselect, by="ladder", decoder="pymatching")
    assert stats.custom_counts["rare_tallied"]
    assert_rate(stats, rate, direct.errors**-0.5)


class FickleDecoder(PlainDecoder):
    """A majority vote. It gets a minority of three wrong a quarter of the time, unless the last qubit is among them."""

    is_deterministic = False

    def __init__(self):
        self.rng = np.random.default_rng(1)

    def predict(self, bits):
        differs = np.cumsum(bits, axis=1) % 2
        count = differs.sum(axis=1)
        return (count > bits.shape[1] / 2) ^ ((count == 3) & (self.rng.random(len(bits)) < 0.25))


def test_a_random_decoder_that_more_faults_cure_has_its_closed_form(only_ladder):
    p = 1e-3
    rate = majority_fails(9, p) + 0.25 * 56 * (p**3 * (1 - p) ** 6 - p**6 * (1 - p) ** 3)
    assert_rate(weighted(repetition(9, p), rate, ERRORS, by="ladder", decoder=FickleDecoder()), rate)


@pytest.mark.parametrize(("levels", "p"), [(2, 1e-4), pytest.param(3, 1e-3, marks=long_only)])
def test_a_concatenated_code_has_its_closed_form(levels, p):
    text, rate = rare_cases.concatenated_steane(levels, p)
    assert_rate(
        weighted(text, rate, 1000, by="ladder, as the model has no matching graph", decoder=LevelDecoder()), rate
    )


@pytest.mark.parametrize("size", [7, pytest.param(11, marks=long_only)])
def test_a_torus_has_its_closed_form(size):
    text, rate = rare_cases.torus(size, 1e-5)
    assert_rate(weighted(text, rate, 500, by="ladder, as a loop of errors", decoder="pymatching"), rate, 0.001)


@pytest.mark.parametrize("channel", ["HERALDED_ERASE", "HERALDED_LEAKAGE"])
@pytest.mark.parametrize(("distance", "erased", "p"), [(7, 0.01, 1e-5), pytest.param(11, 0.003, 1e-6, marks=long_only)])
def test_a_decoder_that_sees_heralds_has_its_closed_form(distance, erased, p, channel):
    text, rate = rare_cases.erased_repetition(distance, erased, p, channel)
    assert_rate(weighted(text, rate, ERRORS, decoder=ErasureDecoder()), rate)


@pytest.mark.parametrize("postselect", [[], [0]])
def test_unheralded_leaks_have_their_closed_form(postselect, never_direct):
    leaked, p = 0.001, 0.0005
    q = p + leaked / 2 * (1 - 2 * p)
    both, neither = (q**2, (1 - q) ** 2) if postselect else (0, 1)
    rest = 11 - 2 * len(postselect)
    rate = (both * majority_fails(rest, q, -1) + neither * majority_fails(rest, q, 12 - rest)) / (both + neither)
    text = f"LEAKAGE({leaked}) {' '.join(map(str, range(11)))}\n{repetition(11, p)}"
    model = stim.Circuit(repetition(11, p)).detector_error_model()
    assert_rate(weighted(text, rate, by_tier(400, 1000), postselect, decoder="pymatching", dem=model), rate)


class DiscardingDecoder(PlainDecoder):
    """A majority vote, which discards the shots in which the last two qubits differ."""

    def predict(self, bits):
        return np.column_stack([(np.cumsum(bits, axis=1) % 2).sum(axis=1) > bits.shape[1] / 2, bits[:, 0]])


def test_a_decoder_that_often_discards_still_gets_a_rare_rate():
    p = 0.02
    kept = p**2 + (1 - p) ** 2
    rate = (p**2 * majority_fails(23, p, -1) + (1 - p) ** 2 * majority_fails(23, p, 3)) / kept
    stats = weighted(repetition(25, p), rate, 250, decoder=DiscardingDecoder())
    assert_rate(stats, rate)
    assert stats.discards / stats.shots == pytest.approx(1 - kept, rel=0.3)


# By decoding all pairs of faults and sampling the larger sets, with code that shares nothing with this.
@pytest.mark.parametrize(
    ("distance", "rate", "error"), [(5, 3.60e-9, 0.007), pytest.param(7, 1.5e-11, 0.07, marks=long_only)]
)
def test_correlated_matching_at_low_noise(distance, rate, error):
    stats = weighted(surface(distance, 1e-5), rate, 400, by="chains and ladder", decoder=CORRELATED)
    assert_rate(stats, rate, error)


def test_a_layer_of_y_errors_that_joins_both_graphs():
    circuit = surface(5, 1e-4).flattened()
    after_first_round = [op.name for op in circuit].index("MR") + 1
    data = next(op for op in circuit if op.name == "M").targets_copy()
    circuit.insert(after_first_round, stim.CircuitInstruction("Y_ERROR", data, [1e-4]))
    assert_rate(weighted(circuit, 1.90e-7, 500, decoder="pymatching"), 1.90e-7, 0.013)


@long_only
def test_the_ladder_agrees_with_the_chains_on_a_large_code(only_ladder):
    assert_rate(weighted(surface(11, 1e-4), 1.84e-13, 400, by="ladder", decoder="pymatching"), 1.84e-13, 0.015)


def test_the_clock_changes_nothing(monkeypatch):
    def row():
        options = {"rare": True, "max_shots": 10**13, "num_workers": 1, "seed": 1, "max_batch_seconds": 1e8}
        task = Circuit(rare_cases.concatenated_steane(2, 1e-4)[0])
        (stats,) = collect(tasks=[task], decoders=["own"], custom_decoders={"own": LevelDecoder()}, **options)
        return stats.errors, stats.custom_counts

    usual, clock = row(), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: 1000 * clock())
    assert row() == usual
    assert usual[1]["rare_ladder_draws"]


def test_a_decoder_that_never_fails_gets_direct_shots_and_a_warning():
    text = "X_ERROR(1e-3) " + " ".join(map(str, range(99))) + "\nM " + " ".join(map(str, range(99))) + "\n"
    text += "".join(f"DETECTOR rec[-{q}]\n" for q in range(1, 100)) + "OBSERVABLE_INCLUDE(0) rec[-1]"
    with pytest.warns(UserWarning, match="even with the noise raised"):
        counter = Circuit(text).compile_counter(decoder=sinter.BUILT_IN_DECODERS["pymatching"], rare=True, seed=1)
    assert counter.method == "direct shots, as no failure was found at any noise"
