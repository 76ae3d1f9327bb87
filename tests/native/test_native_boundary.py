"""The native core refuses malformed arguments, and never reads or writes out of bounds. See `make sanitize`."""

import collections
import contextlib
import enum
import math
import os
import random
import types
from unittest import mock

import numpy as np
import pytest

from engine import placed_on, walked_apart
from numpy_state import NumpyState
from random_circuits import random_circuit
from tusq_ftqc import Circuit, _core
from tusq_ftqc._compile import channels, lower
from tusq_ftqc._compile.program import Goal, Request
from tusq_ftqc._core import StepKind
from tusq_ftqc._run.runner import Runner
from tusq_ftqc._run.settings import Settings

ENTRY_POINTS = ["Gate", "Channel", "reduce", "trace", "BitMap", "Step", "Step", "build_engine", "SteppedState", "Flow"]
ADAPTIVE = "SELECT 4 {\nRX 0\nT 0\nCX 0 1\nMX 0\nDETECTOR rec[-1]\nREQUIRE rec[-1]\n}\nM(0.5) 0\nIF rec[-1] {\nH 1\n}\n"
CPU = ("portable", False)


def damaged(value, rng):
    if isinstance(value, enum.Enum):
        return rng.choice(list(type(value)))
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return rng.choice([0, value + 1, value - 1, value + 64, value ^ 1 << rng.randrange(12), 2**32 - 1, 2**64 - 1])
    if isinstance(value, float):
        return rng.choice([0.0, -value, 1.0, 2.0, 1e300, 5e-324, math.inf, math.nan])
    if isinstance(value, np.ndarray):
        return np.array([number % 2**64 for number in damaged(value.tolist(), rng)], np.uint64).astype(value.dtype)
    if not isinstance(value, list | tuple) or not value:
        return value
    items, at = list(value), rng.randrange(len(value))
    changes = [[damaged(items[at], rng)]] * 3 + [[], [items[at]] * 2, [rng.choice(items)]] * isinstance(value, list)
    items[at : at + 1] = rng.choice(changes)
    return type(value)(items)


def run_every_use(circuit):
    circuit.compile_sampler(backend="cpu", cache=0).sample_with_exp_vals(20)
    circuit.compile_detector_sampler(threads=2, prune=(0.5, 2)).sample(70, bit_packed=True)
    walked_apart(circuit.compile_sampler(backend="cpu")).sample_with_exp_vals(7)
    circuit.compile_counter([0]).count(1000)
    Runner(circuit._source(), Request(Goal.FAULT_SEARCH, 1), Settings()).engine.search(1, 2, 1, 1, 1.0)


def run_flows(circuit):
    circuit.compile_detector_sampler(threads=2, cache=1).sample_with_tries(70)
    walked_apart(circuit.compile_sampler()).sample_with_tries(7)
    Runner(circuit._source(), Request(Goal.COUNTS, 1), Settings()).count(1000, (1, 2, 3, 4), True, max_seconds=1)


@pytest.mark.parametrize("part", range(4))
def test_damaged_arguments_are_run_or_refused(part):
    outcomes = collections.Counter()
    for seed in range(part, int(os.environ.get("TUSQ_FUZZ_CASES", 800)), 4):
        rng = random.Random(seed)
        name = rng.choice(ENTRY_POINTS)
        real = getattr(_core, name)

        def sometimes_damaged(*args, real=real, rng=rng):
            return real(*(damaged(args, rng) if rng.random() < 0.3 else args))

        is_adaptive = name == "Flow" or seed % 16 < 1
        text = random_circuit(seed % 200, length=20, extended=seed % 3 == 0)
        circuit = Circuit(f"{ADAPTIVE}{text.replace('ELSE_CORRELATED_ERROR', 'E')}" if is_adaptive else text)
        # The damaged tables must not stay in the caches.
        with (
            mock.patch.object(_core, name, sometimes_damaged),
            mock.patch.object(lower, "_gate_table", lower._gate_table.__wrapped__),
            mock.patch.object(lower, "channel_of", channels.channel_of.__wrapped__),
        ):
            outcome = "refused"
            with contextlib.suppress(RuntimeError, ValueError, TypeError, LookupError, MemoryError, TimeoutError):
                (run_flows if is_adaptive else run_every_use)(circuit)
                outcome = "ran"
            outcomes[outcome] += 1
    assert min(outcomes["ran"], outcomes["refused"]) > outcomes.total() / 20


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
