"""The walker's use of its cache, and large states."""

import random

import numpy as np
import pytest

import oracle
from agreement import assert_distribution
from engine import joint_counts, run_counts
from numpy_state import NumpyState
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
    rng = random.Random(1)
    rotations = [({q: "Y"}, rng.uniform(0.1, 0.9)) for q in range(n)]
    for _ in range(50):
        letters = rng.choice(["XYZ", "XYZ", "Y"])
        rotations.append(({q: rng.choice(letters) for q in rng.sample(range(n), rng.randint(1, 5))}, rng.random()))
    # Neighbours on few qubits are multiplied together: in pairs that commute or do not, and in threes.
    for _ in range(20):
        a, b = rng.sample(range(n), 2)
        choices = [{a: "X"}, {a: "Y"}, {a: "Z"}, *rng.choice([[], [{b: "X"}, {a: "X", b: "X"}, {a: "Y", b: "Z"}]])]
        rotations += [(rng.choice(choices), rng.random()) for _ in range(5)]
    products = ["*".join(f"{letter}{q}" for q, letter in pauli.items()) for pauli, _ in rotations]
    lines = [f"R_PAULI({angle}) {product}" for product, (_, angle) in zip(products, rotations, strict=True)]
    lines.insert(40, "E(0.25) X3 Z11")
    lines += ["M 0 8 16", "DETECTOR rec[-3]", "DETECTOR rec[-2]", "DETECTOR rec[-1]"]

    def times(pauli, psi):
        for q, letter in pauli.items():
            psi = np.moveaxis(np.tensordot(oracle.PAULIS[letter], psi, (1, q)), 0, q)
        return psi

    def marginal(fault):
        psi = np.eye(1, 2**n, dtype=complex).reshape([2] * n)
        for index, (pauli, angle) in enumerate(rotations):
            psi = times(fault, psi) if index == 40 else psi
            psi = np.cos(np.pi * angle / 2) * psi - 1j * np.sin(np.pi * angle / 2) * times(pauli, psi)
        return (np.abs(psi) ** 2).sum(axis=tuple(set(range(n)) - {0, 8, 16}))

    probabilities = 0.75 * marginal({}) + 0.25 * marginal({3: "X", 11: "Z"})
    expected = {"".join(map(str, bits)): p for bits, p in np.ndenumerate(probabilities)}
    counts = joint_counts(
        Circuit("\n".join(lines)), 10**11 if "precision" in options else 10**15, raw=True, least_k=n, **options
    )
    assert_distribution(counts, expected)
