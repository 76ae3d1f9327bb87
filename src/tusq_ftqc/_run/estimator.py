"""The mean of a sum of Pauli products, from the amplitudes of each leaf."""

import dataclasses
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import stim

from tusq_ftqc._circuit.operations import CircuitError, rewritten
from tusq_ftqc._circuit.readers.parser import parse
from tusq_ftqc._compile.layout import BITS_A_PROBE
from tusq_ftqc._compile.program import Goal, Request, Source
from tusq_ftqc._run.loss import Loss, LossTotal
from tusq_ftqc._run.runner import Runner
from tusq_ftqc._run.settings import Settings, random_streams, whole_number

Hamiltonian = Mapping[str, float] | Iterable[tuple[str | stim.PauliString, float]]


@dataclasses.dataclass(frozen=True)
class Estimate:
    """Over the shots that were kept; NaN if there were too few. The standard error leaves out any `loss`."""

    mean: float
    standard_error: float
    shots: int
    discards: int
    loss: Loss | None


def read_hamiltonian(hamiltonian: Any) -> list[tuple[str, float]]:
    """Products as Stim writes them, with real coefficients. The identity is the empty product."""
    if hasattr(hamiltonian, "to_sparse_list"):
        hamiltonian = [
            ("*".join(f"{letter}{q}" for letter, q in zip(letters, qubits, strict=True)), coefficient)
            for letters, qubits, coefficient in hamiltonian.to_sparse_list()
        ]
    terms = []
    for pauli, coefficient in hamiltonian.items() if isinstance(hamiltonian, Mapping) else hamiltonian:
        if isinstance(pauli, stim.PauliString):
            coefficient *= pauli.sign if isinstance(coefficient, numbers.Complex) else 1
            pauli = "*".join(f"{'_XYZ'[pauli[q]]}{q}" for q in pauli.pauli_indices())
        if not isinstance(pauli, str) or not re.fullmatch(r"I?|[XYZ][0-9]+(\*[XYZ][0-9]+)*", pauli):
            raise ValueError(f"The term {pauli!r} is not a Pauli product. Write it like 'X0*Z1', or 'I'.")
        if not isinstance(coefficient, numbers.Complex) or coefficient.imag or not math.isfinite(coefficient.real):
            raise ValueError(f"The coefficient of {pauli} must be a finite real number, but is {coefficient!r}.")
        terms.append((pauli.removeprefix("I"), float(coefficient.real)))
    return terms


class CompiledEstimator:
    """Estimates the mean of a Hamiltonian at the end of a circuit. `Circuit.compile_estimator` makes one."""

    def __init__(self, source: Source, terms: list[tuple[str, float]], postselected: int, settings: Settings) -> None:
        self._offset = math.fsum(coefficient for product, coefficient in terms if not product)
        self._coefficients = np.array([coefficient for product, coefficient in terms if product])
        try:
            probes = parse("".join(f"EXP_VAL {product}\n" for product, _ in terms if product))
        except CircuitError as error:
            raise ValueError(f"In the Hamiltonian: {error.problem}") from None
        body = rewritten(source.statements, lambda old: [] if old.extension == "EXP_VAL" else [old])
        only_probes = -1 << source.num_detectors + source.num_observables
        request = Request(Goal.COUNTS, postselected, only_probes, with_probes=True)
        self._runner = Runner(dataclasses.replace(source, statements=[*body, *probes]), request, settings)
        self._streams = random_streams(settings.seed)

    def estimate(self, shots: int) -> Estimate:
        """Each shot gives the exact expectation value of its own state, so only noise and measurements add variance."""
        shots, losses = whole_number("shots", shots), LossTotal()
        kept, mean, squares = 0, 0.0, 0.0
        num_terms = len(self._coefficients)
        for size, counts, loss in self._runner.count_in_parts(shots, self._streams, BITS_A_PROBE * num_terms):
            losses.add(loss, size)
            if counts.kept:
                values = counts.histogram[:, :num_terms].view(np.float64) @ self._coefficients
                weights = counts.histogram[:, -1].astype(float)
                # Chan's update, which keeps a small variance beside a large mean.
                own_mean = float(weights @ values) / counts.kept
                shift, before, kept = own_mean - mean, kept, kept + counts.kept
                squares += float(weights @ (values - own_mean) ** 2) + shift**2 * before * counts.kept / kept
                mean += shift * counts.kept / kept
        error = math.sqrt(squares / (kept - 1) / kept) if kept > 1 else math.nan
        return Estimate(mean + self._offset if kept else math.nan, error, shots, shots - kept, losses.loss)
