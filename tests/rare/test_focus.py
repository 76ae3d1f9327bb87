"""The focused tops: their classes of faults, their windows, and the breeding of small sets."""

import math

import numpy as np
import pytest
import stim

from rare_cases import PlainDecoder, majority_fails, repetition, surface
from rare_runs import assert_rate, weighted
from tiers import by_tier, long_only
from tusq_ftqc import Circuit
from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.likeness import classes_of

CORRELATED = "pymatching-correlated"
BLOCKS, SIZE = 30, 7


def method_of(circuit, decoder, seed=1):
    return Circuit(circuit).compile_counter(decoder=decoder, rare=True, seed=seed, threads=1)._counting.method


class BlockDecoder(PlainDecoder):
    """A majority vote in each block. `order` lists the detectors, block by block."""

    def __init__(self, order):
        self.order = order

    def predict(self, bits):
        differs = np.cumsum(bits[:, self.order].reshape(len(bits), BLOCKS, SIZE - 1), axis=2) % 2
        return (differs.sum(axis=2) > SIZE / 2).sum(axis=1) % 2


def blocks_in_time(p, stretch):
    """Repetition codes with one observable. The first few have their detectors spread over the whole circuit.

    Every fifth block has twice the noise, so that the classes of faults differ.
    """
    noises = [p * (2 if block % 5 == 0 else 1) for block in range(BLOCKS)]
    text, times = "", []
    for block, noise in enumerate(noises):
        qubits = " ".join(str(block * SIZE + q) for q in range(SIZE))
        text += f"X_ERROR({noise}) {qubits}\nM {qubits}\n"
        times += [index * BLOCKS / SIZE if block in stretch else block for index in range(SIZE - 1)]
    by_time = np.argsort(times, kind="stable")
    for block, index in (divmod(int(detector), SIZE - 1) for detector in by_time):
        lookback = (block - BLOCKS) * SIZE + index
        text += f"DETECTOR rec[{lookback}] rec[{lookback + 1}]\n"
    text += "OBSERVABLE_INCLUDE(0) " + " ".join(f"rec[{(block - BLOCKS) * SIZE}]" for block in range(BLOCKS))
    rate = (1 - math.prod(1 - 2 * majority_fails(SIZE, noise) for noise in noises)) / 2
    return text, rate, BlockDecoder(np.argsort(by_time))


@pytest.mark.parametrize("stretch", [[], [1, 2, 3, 4, 6, 7]])
@pytest.mark.parametrize("only_ladder", ["jump"], indirect=True)
def test_windows_keep_the_closed_form(stretch, only_ladder):
    """No window holds a failure of a stretched block."""
    text, rate, decoder = blocks_in_time(1e-4, stretch)
    assert math.isfinite(method_of(text, decoder).plan.ladder.descent.tops.each[1].width)
    assert_rate(weighted(text, rate, by_tier(1000, 10_000), by="ladder", decoder=decoder), rate)


def test_the_coarsest_classes_count_the_detectors_of_the_observables_basis():
    circuit = surface(5, 1e-4)
    method = method_of(circuit, "pymatching")
    neighbours, places = method.neighbours, circuit.get_detector_coordinates()
    # Only the Z checks have detectors in the first round.
    z_checks = {tuple(place[:2]) for place in places.values() if place[2] == 0}
    is_z = np.array([tuple(places[index][:2]) in z_checks for index in range(len(places))])
    coarsest = next(classes_of(method.judge, neighbours))
    assert np.array_equal(coarsest, np.bincount(neighbours.owners, is_z[neighbours.symptoms]))


def test_breeding_finds_the_pairs_that_correlated_matching_gets_wrong(monkeypatch):
    """They are 20 of 15 million, and about one root in 300 holds one."""
    monkeypatch.setattr(tuning, "SMALL_SIZE", 0)
    ladders = [method_of(surface(7, 1e-5), CORRELATED, seed).plan.ladder for seed in range(3)]
    assert sum(ladder.smallest_set == 2 for ladder in ladders) >= 2


@long_only
def test_a_pilot_that_misses_the_failing_triples_knows_it():
    """One root in thousands holds one, and they are most of the rate."""
    plan = method_of(surface(9, 1e-5), CORRELATED, seed=2).plan
    assert plan.ladder.smallest_core == 3 or plan.is_unsettled


@pytest.mark.parametrize("seed", range(by_tier(1, 2)))
def test_one_crosstalk_in_a_long_circuit_is_most_of_the_rate(seed):
    """It covers three separate stretches of one block's path, so no chain holds it."""
    p, q, size, blocks = 1e-4, 1e-5, 11, 120
    texts = [repetition(size, p, block).replace(f"INCLUDE({block})", "INCLUDE(0)") for block in range(blocks)]
    model = stim.Circuit("".join(texts)).detector_error_model()
    texts[60] = f"E({q}) X{60 * size + 1} X{60 * size + 4} X{60 * size + 8}\n{texts[60]}"
    with_crosstalk = sum(
        math.comb(3, undone) * math.comb(8, more) * p ** (undone + more) * (1 - p) ** (size - undone - more)
        for undone in range(4)
        for more in range(3 + undone, 9)
    )
    rate = blocks * majority_fails(size, p) + q * with_crosstalk
    stats = weighted("".join(texts), rate, 300, by="chains and ladder", seed=seed, decoder="pymatching", dem=model)
    # The chains alone give a ten-thousandth of it.
    assert stats.errors == pytest.approx(300, rel=0.5)
