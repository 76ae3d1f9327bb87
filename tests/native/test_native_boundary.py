"""The native core refuses malformed arguments with a message. test_fuzzing.py tries random ones."""

import math
import random
import types

import numpy as np
import pytest

from engine import placed_on
from numpy_state import NumpyState
from tusq_ftqc import Circuit, _core
from tusq_ftqc._core import StepKind

CPU = ("portable", False)


def step(kind, qubits, first_bit=0, x=0, z=0, angle=0.25, terms=1):
    num_bits = 0 if kind in (StepKind.GROW, StepKind.PROBE, StepKind.READOUT) else terms
    return _core.Step(kind, qubits, first_bit, num_bits, [(x, z, angle, 0)] * terms)


@pytest.mark.parametrize(
    ("after_growth", "message"),
    [
        ([step(StepKind.ROTATE, 1, x=2)], "product does not suit"),
        ([step(StepKind.ROTATE, 1, z=1)], "product does not suit"),
        ([step(StepKind.MEASURE, 1)], "product does not suit"),
        ([step(StepKind.MEASURE, 2, z=2)], "wrong number of qubits"),
        ([step(StepKind.GROW, q) for q in range(1, 70)], "wrong number of qubits"),
        ([step(StepKind.PHASES, 1, z=1, terms=9)], "number of terms"),
        ([step(StepKind.PROBE, 1, terms=0)], "number of terms"),
        ([step(StepKind.PHASES, 1, first_bit=900, z=1)], "out of place"),
        ([step(StepKind.PHASES, 1, z=1, angle=math.nan)], "angle"),
        ([step(StepKind.READOUT, 1, z=1), step(StepKind.GROW, 1)], "last step"),
    ],
)
def test_malformed_steps(after_growth, message):
    with pytest.raises(RuntimeError, match=message):
        _core.SteppedState([step(StepKind.GROW, 0), *after_growth], CPU, 1)


def test_a_state_is_stepped_only_in_order():
    state = _core.SteppedState([step(StepKind.GROW, 0), step(StepKind.MEASURE, 1, x=1)], CPU, 1)
    with pytest.raises(RuntimeError, match="weighed first"):
        state.project(False)
    plus, minus = state.weigh_next(0)
    assert minus / (plus + minus) == pytest.approx(math.sin(math.pi / 8) ** 2)
    state.project(True)
    with pytest.raises(IndexError):
        state.weigh_next(0)


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        ({"weigh": lambda _: (math.nan, 1)}, "not probabilities"),
        ({"weigh": lambda _: (0, 0)}, "not probabilities"),
        ({"sample": lambda shots, _: [(0, shots + 1)]}, "too many shots"),
        ({"sample": lambda shots, _: [(0, shots - 1)]}, "too few shots"),
    ],
)
def test_a_faulty_back_end_gives_no_result(faulty, message):
    def new_state(steps):
        state = NumpyState(steps)
        return types.SimpleNamespace(**{name: getattr(state, name) for name in dir(NumpyState)} | faulty)

    with placed_on(new_state):
        sampler = Circuit("RX 0\nT 0\nMX 0\nT 0\nMX 0").compile_sampler(cache=0)
    with pytest.raises(RuntimeError, match=message):
        sampler.sample(100)


def test_a_bit_map_is_linear_on_long_effects_that_end_alike():
    rng, size = random.Random(0), 3000
    images = [rng.getrandbits(200) for _ in range(size)]
    bit_map = _core.BitMap(size, np.zeros(0, dtype=np.int64))
    for bit, image in enumerate(images):
        bit_map.set(bit, image)
    tails = [rng.getrandbits(size) for _ in range(3)]
    for start in range(size - 100, 0, -20):
        effect, expected = (rng.choice(tails) >> start ^ rng.getrandbits(50)) << start, 0
        changed = rng.randrange(size if start % 200 == 0 else start)
        images[changed] = rng.getrandbits(200)
        bit_map.set(changed, images[changed])
        for bit in range(start, size):
            expected ^= images[bit] * (effect >> bit & 1)
        assert bit_map.image(effect) == expected
