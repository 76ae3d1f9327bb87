"""Measures that several experiments share."""

import math
import statistics

from tusq_ftqc import Circuit
from tusq_ftqc._circuit.noise import without_noise
from tusq_ftqc._circuit.statements import to_text


def fidelity(first: dict[str, int], second: dict[str, int]) -> float:
    """Hellinger's, between two histograms."""
    overlap = sum(math.sqrt(count * second.get(bits, 0)) for bits, count in first.items())
    return overlap**2 / sum(first.values()) / sum(second.values())


def pruning_error(circuit: Circuit, shots: int = 10**5, repeats: int = 5) -> float:
    """The paper's δ = |f_A - f_B| / (f_A + f_B), for the fidelities to the noiseless output with and without
    pruning. It is the mean over a few pruned runs.
    """
    ideal = Circuit(to_text(without_noise(circuit._statements))).compile_sampler(seed=0).histogram(10**6)
    exact = fidelity(ideal, circuit.compile_sampler(seed=1, threads=2).histogram(shots))
    sampler = circuit.compile_sampler(seed=2, prune=True)
    pruned = [fidelity(ideal, sampler.histogram(shots)) for _ in range(repeats)]
    return statistics.mean(abs(exact - value) / (exact + value) for value in pruned)
