"""The walker's use of its cache, and large states."""

import collections
import functools
import random

import numpy as np
import pytest

import oracle
from agreement import assert_distribution
from engine import joint_counts, run_counts
from numpy_state import NumpyState
from tiers import by_tier
from tusq_ftqc import Circuit, _core

LAYER = "R_X(0.2) 0 1 2\nDEPOLARIZE1(0.02) 0 1 2\nR_ZZ(0.3) 0 1 1 2\nR_Y(0.15) 0 2\nMPP Z0*Z1*Z2\nDETECTOR rec[-1]\n"
LAYERED = LAYER * 4 + "R_X(0.3) 0 1 2\nM 0 1 2\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-3]"


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("cache", [0, 1, 2, 3, 50])
def test_counts_are_of_real_operations_and_the_cache_holds_at_most_k(cache, threads):
    states = []

    def backend(steps):
        states.append(NumpyState(steps))
        return states[-1]

    walk = run_counts(Circuit(LAYERED), 1500, cache=cache, threads=threads, states=backend).walk
    assert walk.cached_ops == sum(state.calls.total() for state in states)
    assert max(len(state.slots) for state in states) == walk.most_held <= cache
    assert walk.most_held == cache or cache == 50
    assert any(state.calls["undo"] for state in states) == (cache < 50)
    assert walk.ideal_ops <= walk.cached_ops < walk.naive_ops
    assert (walk.cached_ops == walk.ideal_ops) == (cache == 50)


def test_a_larger_cache_does_less_work():
    walks = [run_counts(Circuit(LAYERED), 20_000, [4, 5], cache=cache).walk for cache in (0, 1, 2, 4, 50)]
    work = [walk.cached_ops / walk.ideal_ops for walk in walks]
    assert work == sorted(work, reverse=True)
    assert work[0] > 1.5 * work[-1]


@pytest.mark.parametrize("cache", [0, 5])
def test_the_state_interface_is_enough_for_another_back_end(cache):
    text = LAYERED.replace("0.02", "0.001")
    counts = joint_counts(Circuit(text), 10_000, cache=cache, states=NumpyState)
    assert_distribution(counts, oracle.detections(text))


@functools.cache
def large_case(n):
    """A circuit, and the distribution of three of its qubits from a plain state vector."""
    rng = random.Random(1)
    rotations = [({q: "Y"}, rng.uniform(0.1, 0.9)) for q in range(n)]
    for _ in range(by_tier(50, 90)):
        letters = rng.choice(["XYZ", "XYZ", "Y"])
        rotations.append(({q: rng.choice(letters) for q in rng.sample(range(n), rng.randint(1, 5))}, rng.random()))
    # Neighbours on few qubits are multiplied together: in pairs that commute or do not, and in threes.
    for _ in range(20):
        a, b = rng.sample(range(n), 2)
        choices = [{a: "X"}, {a: "Y"}, {a: "Z"}, *rng.choice([[], [{b: "X"}, {a: "X", b: "X"}, {a: "Y", b: "Z"}]])]
        rotations += [(rng.choice(choices), rng.random()) for _ in range(5)]
    products = ["*".join(f"{letter}{q}" for q, letter in pauli.items()) for pauli, _ in rotations]
    lines = [f"R_PAULI({angle}) {product}" for product, (_, angle) in zip(products, rotations, strict=True)]
    fault_at = len(lines) - 30
    lines.insert(fault_at, "E(0.25) X3 Z11")
    lines += ["M 0 8 16", "DETECTOR rec[-3]", "DETECTOR rec[-2]", "DETECTOR rec[-1]"]

    def times(pauli, psi, factor=1):
        for q, letter in pauli.items():
            # Each row of a Pauli matrix has one entry.
            factor = factor * oracle.PAULIS[letter].sum(axis=1).reshape([2 if at == q else 1 for at in range(n)])
        return np.flip(psi, [q for q, letter in pauli.items() if letter != "Z"]) * factor

    def turned(psi, rotations):
        for pauli, angle in rotations:
            psi = np.cos(np.pi * angle / 2) * psi + times(pauli, psi, -1j * np.sin(np.pi * angle / 2))
        return psi

    def marginal(psi):
        return (np.abs(turned(psi, rotations[fault_at:])) ** 2).sum(axis=tuple(set(range(n)) - {0, 8, 16}))

    qubits = [[np.cos(np.pi * angle / 2) + 0j, np.sin(np.pi * angle / 2)] for _, angle in rotations[:n]]
    psi = turned(functools.reduce(np.multiply.outer, qubits), rotations[n:fault_at])
    probabilities = 0.75 * marginal(psi) + 0.25 * marginal(times({3: "X", 11: "Z"}, psi))
    return "\n".join(lines), {"".join(map(str, bits)): p for bits, p in np.ndenumerate(probabilities)}


@pytest.mark.parametrize(
    ("n", "options"),
    [
        *((17, {"cache": cache, "states": kernels}) for cache in (0, None) for kernels in _core.available_kernels()),
        (17, {"precision": "single"}),
        (20, {"threads": 2}),
    ],
)
def test_large_states_match_a_state_vector(n, options):
    """From 16 qubits on, rotations are queued and applied tile by tile, and from 20 on by several threads."""
    text, expected = large_case(n)
    counts = joint_counts(Circuit(text), 10**11 if "precision" in options else 10**15, raw=True, least_k=n, **options)
    assert_distribution(counts, expected)


def long_opening(inside):
    """Over 64 passes come before the first measurement, and the Paulis among them flip some of their signs."""
    rng = random.Random(2)
    layers = [
        f"R_X({rng.random()}) 0 1 2\nR_ZZ({rng.random()}) 0 1\nR_YY({rng.random()}) 1 2\n{rng.choice('XYZ')} 1\n"
        for _ in range(40)
    ]
    layers.insert(20, inside)
    measured = "MPP(0.01) Z0*X1\nDETECTOR rec[-1]\nDEPOLARIZE1(0.1) 0 1 2\nR_Y(0.3) 0 1 2\nM 0 1 2\n"
    return "".join(layers) + measured + "DETECTOR rec[-1]\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-3]"


# The reference run begins with this, and the shots leave it out, as no output depends on it.
UNREAD = "R_Y(0.3) 3\nR_X(0.4) 3\n" * 40 + "M 3\n"


@pytest.mark.parametrize("options", [{}, {"cache": 1, "threads": 2}, {"postselect": [0]}])
@pytest.mark.parametrize("inside", ["", "X_ERROR(0.2) 0\n", "X_ERROR(1) 0\n", UNREAD], ids=range(4))
def test_shots_start_from_the_reference_run_only_if_they_share_its_opening(inside, options):
    text = long_opening(inside)
    expected = collections.Counter()
    for bits, p in oracle.detections(text).items():
        expected[bits if "postselect" not in options else "discarded" if bits[0] == "1" else bits[1:]] += p
    assert_distribution(joint_counts(Circuit(text), 10**12, **options), expected)


def test_a_shared_opening_is_simulated_once():
    def amplitudes(inside, **options):
        return run_counts(Circuit(long_opening(inside)), 1, **options).walk.amplitudes

    assert 5 * amplitudes("") < min(amplitudes("", cache=0), amplitudes("X_ERROR(1e-9) 0\n"))
