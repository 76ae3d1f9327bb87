"""The fidelity of sampled shots, and the error that pruning makes in it."""

import collections
import math
import statistics

import numpy as np

from tusq_ftqc import Circuit


def fidelity(ideal: collections.Counter[bytes], rows: np.ndarray) -> float:
    """Hellinger's, between counted rows and a sample of them."""
    counts = collections.Counter(map(bytes, rows))
    return sum(math.sqrt(count * ideal[bits]) for bits, count in counts.items()) ** 2 / ideal.total() / len(rows)


def pruning_error(circuit: Circuit, compared: int = 50_000, repeats: int = 3) -> float:
    """The paper's δ = |f_A - f_B| / (f_A + f_B), for the fidelities to the noiseless output with and without pruning.

    It is the mean over a few pruned runs of 1e6 shots. A sampled fidelity depends on the number of shots, so the same
    number of each run's shots is compared with the lossless ones.
    """
    noiseless = circuit.without_noise()
    ideal = collections.Counter(map(bytes, noiseless.compile_sampler(seed=0).sample(10**6, bit_packed=True)))
    exact = fidelity(ideal, circuit.compile_sampler(seed=1, threads=2).sample(compared, bit_packed=True))
    sampler = circuit.compile_sampler(seed=2, prune=True)
    pruned = [fidelity(ideal, sampler.sample(10**6, bit_packed=True)[:compared]) for _ in range(repeats)]
    return statistics.mean(abs(exact - value) / (exact + value) for value in pruned)
