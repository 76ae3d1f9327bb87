"""Ways into the engine that users do not have."""

from tusq_ftqc._compile.program import Compilation, Goal, Request
from tusq_ftqc._results.samplers import CompiledMeasurementSampler
from tusq_ftqc._results.settings import Settings


def engine_sampler(circuit, seed, threads=1, cache=None, kernels=None, sweep_bits=None):
    """A measurement sampler that never hands over to Stim."""
    program = Compilation(circuit._source(sweep_bits), Request(Goal.MEASUREMENTS)).build(threads, cache, kernels)
    return CompiledMeasurementSampler(program, circuit.num_measurements, Settings(seed, threads, cache))


def run_counts(
    circuit, shots, postselect=(), seed=0, threads=1, cache=None, max_bytes=1 << 28, backend=None, raw=False, least_k=0
):
    """The native counts, with a histogram of all outputs that are not postselected."""
    mask = sum(1 << index for index in postselect)
    program = Compilation(circuit._source(), Request(Goal.COUNTS, mask, ~mask, raw)).build(threads, cache, backend)
    assert program.k >= least_k
    stream = Settings(seed, threads, cache).next_stream()
    return program.engine.count(shots, stream, program.threads, program.cache, max_bytes, True)


def joint_counts(circuit, shots, postselect=(), **options):
    """That histogram keyed by bit strings, with the other shots under 'discarded'."""
    counts = run_counts(circuit, shots, postselect, **options)
    width = circuit.num_detectors + circuit.num_observables - len(postselect)
    result = {"".join(str(bits >> i & 1) for i in range(width)): n for bits, n in counts.histogram.tolist()}
    if counts.kept < shots:
        result["discarded"] = shots - counts.kept
    return result


def active_qubits(circuit):
    return Compilation(circuit._source(), Request(Goal.MEASUREMENTS)).k
