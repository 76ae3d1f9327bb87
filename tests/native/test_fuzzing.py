"""Every call of the native core is run with damaged arguments. It may give nonsense or raise, but never crash or hang.

`make sanitize` also sees reads and writes out of bounds. TUSQ_FUZZ_CASES sets the cases for each call, and `pytest -s`
prints each case before it runs.
"""

import collections
import contextlib
import enum
import faulthandler
import functools
import math
import os
import random
import re
import signal
import sys

import numpy as np
import pytest
import stim

from engine import walked_apart
from native_calls import PARAMETERS, forget_cached_results, intercepted
from random_circuits import random_circuit
from rare_cases import repetition, torus
from tusq_ftqc import Circuit, _core, verify

CASES_A_CALL = int(os.environ.get("TUSQ_FUZZ_CASES", 12))
# After the damage, a job may go on for this much processor time. It is then interrupted, as by Ctrl-C.
SECONDS_AFTER_DAMAGE = 0.1
SECONDS_OF_A_HANG = 120
# A huge value of these is no damage but a large job, which would take the machine's memory.
AMOUNTS = {"shots", "stage_shots", "draws", "threads"}
NO_PARAMETERS = r"^\w+\((self)?(, /)?\)"
LOOP_AND_BRANCH = (
    "SELECT 4 {\nRX 0\nT 0\nCX 0 1\nMX 0\nDETECTOR rec[-1]\nREQUIRE rec[-1]\n}\nM(0.5) 0\nIF rec[-1] {\nH 1\n}\n"
)

pytestmark = pytest.mark.filterwarnings("ignore")


def straight_circuit(seed):
    return Circuit(random_circuit(seed % 200, length=20, extended=seed % 3 == 0))


def adaptive_circuit(seed):
    text = random_circuit(seed % 200, length=20, extended=seed % 3 == 0)
    return Circuit(LOOP_AND_BRANCH + text.replace("ELSE_CORRELATED_ERROR", "E"))


def sample(circuit):
    circuit.compile_sampler(backend="cpu", cache=0, seed=1).sample_with_exp_vals(20)
    circuit.compile_detector_sampler(threads=2, cache=1, seed=1).sample_with_tries(70, bit_packed=True)
    walked_apart(circuit.compile_sampler(backend="cpu", seed=1)).sample_with_tries(7)


def count(circuit):
    circuit.compile_counter([0], seed=1).count(1000)
    circuit.compile_estimator({"Z0": 1}, threads=2, seed=1).estimate(1000)


def share_an_opening(seed):
    """No fault comes before the first measurement, so calls start from the reference run's state."""
    qubits = " ".join(map(str, range(8 + seed % 3)))
    layer = f"R_X(0.1) {qubits}\nR_ZZ(0.2) 0 1 2 3 4 5 6 7 1 2 3 4 5 6\n"
    Circuit(f"{layer * 3}M(0.1) {qubits}\nDETECTOR rec[-1]").compile_detector_sampler(seed=1).sample(20)


def prune(seed):
    straight_circuit(seed).compile_detector_sampler(threads=2, prune=(0.5, 2), seed=1).sample(70)


def list_and_replay_faults(seed):
    sampler = Circuit(random_circuit(seed % 200, length=20)).compile_detector_sampler(seed=1)
    sampler.replay(max(sampler.sample_with_faults(20)[-1], key=len), 3)


def search_faults(seed):
    text = f"RX 0\nT 0\nDEPOLARIZE1(0.01) 0\nT_DAG 0\nH 0\n{repetition(2 + seed % 2, 0.01)}"
    verify(Circuit(text), max_shots=1000, threads=1 + seed % 2, seed=1)


def plant(seed):
    """A repetition code with erasures, a postselected qubit, faults that span it, and at times a T gate."""
    turned = "RX 1\nT 1\nX_ERROR(0.001) 1\nT_DAG 1\nH 1\n" * (seed % 2)
    postselected = "E(0.001) X2 X9\nX_ERROR(0.001) 9\nM 9\nDETECTOR rec[-1]\n"
    erased = "HERALDED_ERASE(0.001) 3\nDETECTOR rec[-1]\n"
    circuit = Circuit(f"{turned}{postselected}{erased}E(1e-12) X0 X4\n{repetition(9, 0.0001)}")
    circuit.compile_counter([0], decoder="pymatching-gap", rare=True, threads=1 + seed % 2, seed=1).count(10**16)


def climb(seed):
    """The ladder, on a code with a leak, and with a postselected part that is tallied as it holds a T gate."""
    turned = "RX 9\nT 9\nE(0.01) X9 X2\nT_DAG 9\nMX 9\nDETECTOR rec[-1]\n"
    circuit = Circuit(f"{turned}LEAKAGE(1e-7) 3\n{repetition(9, 1e-6)}")
    circuit.compile_counter([0] * (seed % 2), decoder="pymatching", rare=True, threads=1, seed=1).count(10**20)


def verify_with_a_decoder(seed):
    circuit = stim.Circuit(f"E(0.00001) X0 X3\n{repetition(5, 0.001)}")
    verify(circuit, decoder="pymatching-gap", max_shots=10**7, max_seconds=1, threads=1, seed=seed)


def bound_gaps(seed):
    Circuit(torus(11, 0.02 + seed % 2 / 50)[0]).compile_counter(decoder="pymatching-gap", seed=1).count(50)


def draw_binomials(seed):
    _core.binomial_draws((1, 2, 3, seed), 10**9, 0.1, 5)


JOBS = {
    "records": lambda seed: sample(straight_circuit(seed)),
    "counts": lambda seed: count(straight_circuit(seed)),
    "adaptive records": lambda seed: sample(adaptive_circuit(seed)),
    "adaptive counts": lambda seed: count(adaptive_circuit(seed)),
    "shared opening": share_an_opening,
    "pruning": prune,
    "listed faults": list_and_replay_faults,
    "fault search": search_faults,
    "planting": plant,
    "ladder": climb,
    "decoded verification": verify_with_a_decoder,
    "bounded gaps": bound_gaps,
    "binomial draws": draw_binomials,
}


class Survey:
    """What the jobs call when nothing is damaged."""

    def __init__(self):
        # For each call, how often each job makes it.
        self.counts = collections.defaultdict(collections.Counter)
        # For each class of the core, objects that were passed to it. They belong to other circuits than a case's own.
        self.strangers = collections.defaultdict(dict)
        for job in JOBS:
            forget_cached_results()
            with contextlib.ExitStack() as stack:
                for call in PARAMETERS:
                    stack.enter_context(intercepted(call, functools.partial(self._note, call, job)))
                JOBS[job](1)

    def _note(self, call, job, arguments):
        self.counts[call][job] += 1
        for argument in arguments:
            if type(argument).__module__ == _core.__name__:
                self.strangers[type(argument)][job] = argument
        return arguments


@pytest.fixture(scope="module")
def survey():
    return Survey()


class Damage:
    """Makes one random change to a value."""

    def __init__(self, rng, strangers):
        self._rng, self._strangers = rng, strangers

    def to_arguments(self, arguments, names):
        at = self._rng.randrange(len(arguments))
        is_amount = names[at] in AMOUNTS
        damaged = self._rng.choice([0, 1, arguments[at] + 1]) if is_amount else self.to(arguments[at])
        return (*arguments[:at], damaged, *arguments[at + 1 :])

    def to(self, value):
        choice = self._rng.choice
        if isinstance(value, enum.Enum):
            return choice(list(type(value)))
        if isinstance(value, bool):
            return not value
        if isinstance(value, int):
            with_bit_flipped = value ^ (1 << self._rng.randrange(12))
            return choice([0, value + 1, value - 1, value + 64, with_bit_flipped, 2**32 - 1, 2**64 - 1])
        if isinstance(value, float):
            return choice([0.0, -value, 1.0, 2.0, 1e300, 5e-324, math.inf, math.nan])
        if isinstance(value, np.ndarray):
            return self._to_array(value)
        if isinstance(value, list | tuple) and value:
            return self._to_sequence(value)
        return choice([None, *self._strangers.get(type(value), {}).values()])

    def _to_sequence(self, sequence):
        items, at = list(sequence), self._rng.randrange(len(sequence))
        if isinstance(sequence, list) and self._rng.random() < 0.5:
            dropped, doubled, replaced = [], [items[at]] * 2, [self._rng.choice(items)]
            items[at : at + 1] = self._rng.choice([dropped, doubled, replaced])
        else:
            items[at] = self.to(items[at])
        return items if isinstance(sequence, list) else tuple(items)

    def _to_array(self, array):
        if not array.size or array.dtype.kind not in "iuf" or self._rng.random() < 0.3:
            reshaped = [array[:0], array[1:], array[..., 1:], np.concatenate([array, array]), array[::-1], array * 0]
            return self._rng.choice(reshaped).astype(array.dtype, order="C")
        copy, at = array.copy(), self._rng.randrange(array.size)
        value = self.to(copy.flat[at].item())
        copy.flat[at] = value if array.dtype.kind == "f" else np.array(value % 2**64, np.uint64).astype(array.dtype)
        return copy


class TimeIsUp(BaseException):
    pass


def interrupt(*_):
    raise TimeIsUp


@contextlib.contextmanager
def ended_by_the_timer():
    """A job that does not answer the interruption ends the process, with a traceback."""
    handler = signal.signal(signal.SIGPROF, interrupt)
    faulthandler.dump_traceback_later(SECONDS_OF_A_HANG, exit=True, file=sys.__stderr__)
    try:
        with contextlib.suppress(TimeIsUp):
            try:
                yield
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
    finally:
        faulthandler.cancel_dump_traceback_later()
        signal.signal(signal.SIGPROF, handler)


def run_case(call, seed, survey):
    """Runs a job that makes this call, and damages one of the times that it does. It returns whether that time came."""
    rng = random.Random(f"{call} {seed}")
    job, times = rng.choice(sorted(survey.counts[call].items()))
    damaged_time, time = rng.randrange(min(times, 8)), -1
    print(f"{call}, case {seed}: {job}, time {damaged_time}", flush=True)

    def change(arguments):
        nonlocal time
        time += 1
        if time != damaged_time:
            return arguments
        damaged = Damage(rng, survey.strangers).to_arguments(arguments, PARAMETERS[call])
        signal.setitimer(signal.ITIMER_PROF, SECONDS_AFTER_DAMAGE)
        return damaged

    forget_cached_results()
    try:
        with intercepted(call, change), ended_by_the_timer():
            JOBS[job](seed)
    except Exception:
        # The Python side trusts the core's results, so after the damage it may raise anything.
        if time < damaged_time:
            raise
    finally:
        forget_cached_results()
    return time >= damaged_time


def test_the_stub_declares_every_call_of_the_core():
    for name, value in vars(_core).items():
        is_class = isinstance(value, type) and not issubclass(value, enum.Enum)
        members = {f"{name}.{key}": member for key, member in vars(value).items()} if is_class else {name: value}
        for call, member in members.items():
            if type(member).__name__ in ("nb_func", "nb_method") and not re.search(NO_PARAMETERS, member.__doc__):
                assert call.removesuffix(".__init__") in PARAMETERS


@pytest.mark.parametrize("call", PARAMETERS)
def test_damaged_arguments_are_run_or_refused(call, survey):
    assert survey.counts[call], f"No job calls {call}. Add one to JOBS."
    damaged = sum(run_case(call, seed, survey) for seed in range(CASES_A_CALL))
    assert damaged > CASES_A_CALL / 4
