"""The mean of a sum of Pauli products, from the amplitudes of each leaf."""

import dataclasses
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import stim

from tusq_ftqc._circuit.checks import checked_sizes
from tusq_ftqc._circuit.classical_bits import classical_bits
from tusq_ftqc._circuit.operations import CircuitError, Probe, instructions_of, rewritten
from tusq_ftqc._circuit.readers.parser import parse
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._run.loss import Loss, LossTotal
from tusq_ftqc._run.runner import Runner, warn_if_out_of_tries
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._support.arguments import warn, whole_number

# Shots of a kind that has not been seen may still make up 3 in the shots taken, at 95%. That is 2 standard errors if
# the variance has this many more shots, as far from the mean as a shot can be.
_UNSEEN_SHOTS = 2.25
# Its square, summed over the shots, must fit in a float.
_LARGEST_COEFFICIENT = 1e100

Hamiltonian: TypeAlias = str | stim.PauliString | Mapping[str, float] | Iterable[tuple[str | stim.PauliString, float]]


@dataclasses.dataclass(frozen=True)
class Estimate:
    """Over the shots that were kept; NaN if there were too few. The standard error leaves out any `loss`.

    It allows for faults too rare to have been drawn, so the mean ± 2 of it covers the truth 95% of the time or more.
    """

    mean: float
    standard_error: float
    shots: int
    discards: int
    loss: Loss | None


def read_hamiltonian(hamiltonian: Any) -> list[tuple[str, float]]:
    """Products as Stim writes them, with real coefficients. The identity is the empty product."""
    terms = []
    for pauli, coefficient in _pairs_of(hamiltonian):
        if isinstance(pauli, stim.PauliString):
            coefficient *= pauli.sign if isinstance(coefficient, numbers.Complex) else 1
            pauli = "*".join(f"{'_XYZ'[pauli[q]]}{q}" for q in pauli.pauli_indices())
        if not isinstance(pauli, str) or not re.fullmatch(r"I?|[XYZ][0-9]+(\*[XYZ][0-9]+)*", pauli):
            raise ValueError(f"The term {pauli!r} is not a Pauli product. Write it like 'X0*Z1', or 'I'.")
        if not isinstance(coefficient, numbers.Complex) or coefficient.imag or not math.isfinite(coefficient.real):
            raise ValueError(f"The coefficient of {pauli} must be a finite real number, but is {coefficient!r}.")
        if abs(float(coefficient.real)) > _LARGEST_COEFFICIENT:
            raise ValueError(f"The coefficient of {pauli} is above {_LARGEST_COEFFICIENT:g}. Use a larger unit.")
        terms.append((pauli.removeprefix("I"), float(coefficient.real)))
    return terms


def _pairs_of(hamiltonian: Any) -> list[tuple[Any, Any]]:
    """Each product with its coefficient, as yet unchecked."""
    if isinstance(hamiltonian, str | stim.PauliString):
        return [(hamiltonian, 1.0)]
    if isinstance(hamiltonian, Mapping):
        return list(hamiltonian.items())
    if hasattr(hamiltonian, "to_sparse_list"):
        return [
            ("*".join(f"{letter}{q}" for letter, q in zip(letters, qubits, strict=True)), coefficient)
            for letters, qubits, coefficient in hamiltonian.to_sparse_list()
        ]
    advice = "Write it like 'Z0', {'X0*Z1': 0.5, 'Z0': -1} or [('X0*Z1', 0.5), ('Z0', -1)]."
    if not isinstance(hamiltonian, Iterable):
        raise TypeError(f"The Hamiltonian cannot be of the type {type(hamiltonian).__name__}. {advice}")
    pairs = []
    for term in hamiltonian:
        pair = tuple(term) if isinstance(term, Iterable) and not isinstance(term, str | stim.PauliString) else ()
        if len(pair) != 2:
            raise ValueError(f"The Hamiltonian's term {term!r} is not a product with its coefficient. {advice}")
        pairs.append((pair[0], pair[1]))
    return pairs


def _own_qubits(source: Source) -> set[int]:
    """An imported program declares its qubits, even idle ones."""
    named = {qubit for op in instructions_of(source.operations) for qubit in op.qubits}
    return named if classical_bits(source.operations) is None else set(range(max(named, default=-1) + 1))


class CompiledEstimator:
    """Estimates the mean of a Hamiltonian at the end of a circuit. `Circuit.compile_estimator` makes one."""

    def __init__(self, source: Source, terms: list[tuple[str, float]], postselected: int, settings: Settings) -> None:
        self._offset = math.fsum(coefficient for product, coefficient in terms if not product)
        self._coefficients = np.array([coefficient for product, coefficient in terms if product])
        try:
            probes = parse("".join(f"EXP_VAL {product}\n" for product, _ in terms if product))
            measured = checked_sizes(probes).used_qubits
        except CircuitError as error:
            raise ValueError(f"In the Hamiltonian: {error.problem}") from None
        if strangers := sorted(measured - _own_qubits(source)):
            warn(
                f"The Hamiltonian acts on qubit {', '.join(map(str, strangers))}, which the circuit never uses, so "
                "it is taken to be in |0>. Check the numbering."
            )
        body = rewritten(source.operations, lambda op: [] if isinstance(op, Probe) else [op])
        source = source.with_operations([*body, *probes])
        self._runner = Runner(
            source, Request(Goal.COUNTS, postselected, source.outputs.probes, with_probes=True), settings
        )
        self._runner.warn_if_guessed()
        self._runner.warn_if_disputed()
        self._streams = random_streams(settings.seed)

    def estimate(self, shots: int) -> Estimate:
        """Each shot gives the exact expectation value of its own state, so only noise and measurements add variance.

        Example:
            >>> round(Circuit("X_ERROR(0.1) 0").compile_estimator({"Z0": 1}).estimate(1e10).mean, 3)
            0.8
        """
        shots, losses = whole_number("shots", shots), LossTotal()
        kept, out_of_tries, mean, squares = 0, 0, 0.0, 0.0
        for size, counts, loss in self._runner.count_in_parts(shots, self._streams, histogram=True):
            losses.add(loss, size)
            out_of_tries += counts.out_of_tries
            if counts.kept:
                terms, leaf_shots = self._runner.outputs.probe_values(counts.histogram)
                values, weights = terms @ self._coefficients, leaf_shots.astype(float)
                # Chan's update, which keeps a small variance beside a large mean.
                own_mean = float(weights @ values) / counts.kept
                shift, before, kept = own_mean - mean, kept, kept + counts.kept
                squares += float(weights @ (values - own_mean) ** 2) + shift**2 * before * counts.kept / kept
                mean += shift * counts.kept / kept
        warn_if_out_of_tries(out_of_tries, shots, "They count as discards.")
        unseen = min(_UNSEEN_SHOTS, shots * self._runner.program.chance_of_variation)
        squares += unseen * (float(abs(self._coefficients).sum()) + abs(mean)) ** 2
        error = math.sqrt(squares / (kept - 1) / kept) if kept > 1 else math.nan
        return Estimate(mean + self._offset if kept else math.nan, error, shots, shots - kept, losses.loss)
