"""Ways into the engine that users do not have."""

import dataclasses
import types
from unittest import mock

from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.request import Goal, Request, Run
from tusq_ftqc._run import runner
from tusq_ftqc._run.measurement_sampler import CompiledMeasurementSampler
from tusq_ftqc._run.settings import Settings, random_streams


def placed_on(backend):
    """While it lasts, programs are built for this set of CPU kernels, or for states that this function makes."""
    place = runner.place

    def make(steps):
        if isinstance(backend, str):
            return backend, False
        return types.SimpleNamespace(can_undo=True, new_state=lambda: backend(steps))

    def elsewhere(*args):
        return dataclasses.replace(place(*args), make=make) if backend else place(*args)

    return mock.patch.object(runner, "place", elsewhere)


def engine_sampler(circuit, seed, threads=1, cache=None, kernels=None):
    """A measurement sampler that never hands over to Stim."""
    with placed_on(kernels):
        return CompiledMeasurementSampler(circuit._source(), Settings(seed, threads, cache))


def run_counts(circuit, shots, postselect=(), seed=0, max_bytes=1 << 28, states=None, raw=False, least_k=0, **options):
    """The native counts, with a histogram of all outputs that are not postselected."""
    mask = sum(1 << index for index in postselect)
    with placed_on(states), mock.patch.object(runner, "working_bytes", lambda _: max_bytes):
        compiled = runner.Runner(
            circuit._source(),
            Request(Goal.COUNTS, mask, ~mask, None if raw else Run.REFERENCE, with_tries=True),
            Settings.read(options),
        )
    assert compiled.k >= least_k
    return compiled.count(shots, next(random_streams(seed)), histogram=True)[0]


def joint_counts(circuit, shots, postselect=(), **options):
    """That histogram keyed by bit strings, with the other shots under 'discarded'."""
    counts = run_counts(circuit, shots, postselect, **options)
    width = circuit.num_detectors + circuit.num_observables - len(postselect)
    result = {"".join(str(bits >> i & 1) for i in range(width)): n for bits, n in counts.histogram.tolist()}
    if counts.kept < shots:
        result["discarded"] = shots - counts.kept
    return result


def active_qubits(circuit):
    return Program(circuit._source(), Request(Goal.MEASUREMENTS)).k


def walked_apart(sampler):
    """The sampler, which now puts each shot in a vector lane of its own."""
    sampler._runner.options.always_apart = True
    return sampler
