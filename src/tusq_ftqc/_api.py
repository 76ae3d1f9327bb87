"""The Circuit class, where every use of the library begins."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, Literal, Unpack

import numpy as np
import sinter
import stim

from tusq_ftqc._circuit.classical_bits import classical_bits
from tusq_ftqc._circuit.operations import Instruction, is_plain_stim, rewritten, to_text
from tusq_ftqc._circuit.passes.noise_model import NoiseModel, dress
from tusq_ftqc._circuit.passes.proxy import s_as_t
from tusq_ftqc._circuit.readers.parser import exact_text, parse
from tusq_ftqc._circuit.readers.qasm import is_qasm, qasm_to_text
from tusq_ftqc._circuit.readers.qiskit_circuits import qiskit_to_text
from tusq_ftqc._compile.program import Goal, Request, Source
from tusq_ftqc._decode.counter import CompiledCounter
from tusq_ftqc._decode.decoders import VACUOUS, needs_model, resolve
from tusq_ftqc._decode.scoring import Rules
from tusq_ftqc._run.estimator import CompiledEstimator, Hamiltonian, read_hamiltonian
from tusq_ftqc._run.samplers import CompiledDetectorSampler, CompiledMeasurementSampler
from tusq_ftqc._run.settings import Options, Settings, whole_number
from tusq_ftqc._support.bits import from_flags
from tusq_ftqc._support.text_files import read_text

# Stim's tableau spans every index up to the largest, used or not.
_MOST_QUBITS_FOR_STIM = 1 << 13


class Circuit:
    """A Stim circuit that may also hold T gates and rotations. It never changes.

    Every `compile_*` method takes these keyword arguments. The first five never change the distribution.

    - `seed`: an integer from 0 to 2**64 - 1, or None for fresh entropy. With a seed, the same calls in the same
      order give the same results, given the same other arguments, the same versions of this package and of Stim,
      and the same kind of machine (instruction set, C library and memory size). Nothing else is promised: two calls
      for 5 shots do not give the rows of one call for 10. Successive calls are always independent.
    - `threads`: how many threads one call may use; 1 by default.
    - `cache`: K, the most states that each thread keeps in order to return to them; None for what memory allows.
    - `backend`: "cpu", "custatevec", "mps", or "auto", which takes a GPU if one works and the state is large.
    - `sweep_bits`: the values of `sweep[0]`, `sweep[1]` and so on, the same in every shot; 0 where not given.

    These are lossy and off by default. A result made with one has a `loss`, or says so in its `custom_counts`.

    - `prune`: True for the paper's pruning, or a threshold, or a pair of a threshold and a number of samples.
    - `precision`: "single" stores the amplitudes in half the memory.
    - `max_bond`, `cutoff`: truncate an MPS to this bond, and drop up to this share of the weight at each.

    Example:
        >>> circuit = Circuit("RX 0\\nT 0 0 0 0\\nMX 0")
        >>> circuit.compile_sampler().sample(2)
        array([[ True],
               [ True]])
    """

    def __init__(self, circuit: str | stim.Circuit | Any = "", *, s_to_t: bool | str = False) -> None:
        """Reads text (written, tagged or OpenQASM), a `stim.Circuit` or a Qiskit circuit.

        Args:
            s_to_t: For a Clifford proxy: True turns every S and S_DAG into T and T_DAG, and a tag turns only the
                gates that carry it. `verify` tells whether the result is still right without noise.

        Raises:
            ValueError: The circuit is malformed or too large. The message gives the line.
        """
        if isinstance(circuit, stim.Circuit):
            circuit = exact_text(circuit)
        elif type(circuit).__module__.startswith("qiskit") or hasattr(circuit, "num_clbits"):
            circuit = qiskit_to_text(circuit)
        elif isinstance(circuit, str) and is_qasm(circuit):
            circuit = qasm_to_text(circuit)
        if not isinstance(circuit, str):
            raise TypeError(
                f"Circuit takes text or a Stim or Qiskit circuit, not {type(circuit).__name__}. Files: from_file."
            )
        self._statements = parse(circuit)
        if s_to_t:
            self._statements = tuple(s_as_t(self._statements, None if s_to_t is True else s_to_t))
        self._stim = stim.Circuit(str(self))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, s_to_t: bool | str = False) -> Circuit:
        """Reads a circuit or OpenQASM file in UTF-8, UTF-16 or UTF-32."""
        with open(os.fspath(path), "rb") as file:
            try:
                text = read_text(file)
                if is_qasm(text) or os.fspath(path).lower().endswith(".qasm"):
                    text = qasm_to_text(text, os.path.dirname(path))
                return cls(text, s_to_t=s_to_t)
            except ValueError as error:
                raise ValueError(f"{os.fspath(path)}: {error}") from None

    def to_stim(self) -> stim.Circuit:
        """The tagged form, from which `Circuit` reads back exactly this circuit. Stim itself ignores the tags."""
        return self._stim.copy()

    def __str__(self) -> str:
        """The tagged form as text, with no argument rounded."""
        return to_text(self._statements)

    def __repr__(self) -> str:
        return f"tusq_ftqc.Circuit({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return bool(self._stim == other._stim) if isinstance(other, Circuit) else NotImplemented

    def __reduce__(self) -> tuple[type[Circuit], tuple[str]]:
        # Pickling the stim.Circuit would round its arguments.
        return type(self), (str(self),)

    @property
    def num_qubits(self) -> int:
        """One more than the largest qubit index."""
        return int(self._stim.num_qubits)

    @property
    def num_measurements(self) -> int:
        """The number of records, heralds included."""
        return int(self._stim.num_measurements)

    @property
    def num_detectors(self) -> int:
        return int(self._stim.num_detectors)

    @property
    def num_observables(self) -> int:
        """One more than the largest observable index."""
        return int(self._stim.num_observables)

    @property
    def num_sweep_bits(self) -> int:
        """One more than the largest sweep bit index."""
        return int(self._stim.num_sweep_bits)

    @property
    def num_exp_vals(self) -> int:
        return self._source().num_exp_vals

    @property
    def num_ticks(self) -> int:
        return int(self._stim.num_ticks)

    def compile_sampler(
        self,
        *,
        sweep_bits: Iterable[bool] | None = None,
        **options: Unpack[Options],
    ) -> CompiledMeasurementSampler:
        """A sampler of measurement records. The class's docstring has the arguments."""
        settings = Settings.read(options)
        source = self._source(sweep_bits)
        # Stim's sampler needs no compiling, and has no use for the other settings.
        suits_stim = is_plain_stim(self._statements) and self.num_qubits <= _MOST_QUBITS_FOR_STIM
        suits_stim &= not any(source.sweep_bits) and settings.wishes.backend == "auto" and not settings.approximations()
        bits = classical_bits(self._statements)
        return CompiledMeasurementSampler(source, settings, None, self._stim if suits_stim else None, bits)

    def compile_detector_sampler(
        self,
        *,
        sweep_bits: Iterable[bool] | None = None,
        raw: bool = False,
        **options: Unpack[Options],
    ) -> CompiledDetectorSampler:
        """A sampler of detection events and observable flips. The class's docstring has the shared arguments.

        Args:
            raw: Report each parity as it is. By default, as in Stim, a bit says whether the parity differs from a
                noiseless run: the one that takes the likelier outcome at each measurement, and 0 on a tie.
        """
        return CompiledDetectorSampler(self._source(sweep_bits), Settings.read(options), raw)

    def compile_counter(
        self,
        postselect: Literal["all"] | Iterable[int] | None = None,
        *,
        decoder: str | sinter.Decoder | None = None,
        dem: stim.DetectorErrorModel | None = None,
        sweep_bits: Iterable[bool] | None = None,
        raw: bool = False,
        **options: Unpack[Options],
    ) -> CompiledCounter:
        """A counter of discards and logical errors. The class's docstring has the shared arguments.

        Args:
            postselect: The detectors that discard a shot when they fire: "all", their indices, or None.
            decoder: What predicts the observables of the other shots: a `sinter.Decoder`, the name of one of
                sinter's, "pymatching-gap", or None to predict no flip. "perfectionist" postselects all detectors.
            dem: The decoder's error model. By default it is that of the circuit's Clifford proxy.
            raw: As for `compile_detector_sampler`.
        """
        settings = Settings.read(options)
        rules = Rules(VACUOUS if decoder is None else resolve(decoder), dem, self._detector_mask(postselect), raw=raw)
        if dem is not None and not isinstance(dem, stim.DetectorErrorModel):
            raise TypeError(f"dem must be a stim.DetectorErrorModel, not {type(dem).__name__}.")
        if dem is not None and not needs_model(rules.decoder):
            raise ValueError("dem is given, but no decoder that would use it. Pass decoder= too.")
        return CompiledCounter(self._source(sweep_bits), rules, settings)

    def compile_estimator(
        self,
        hamiltonian: Hamiltonian,
        *,
        postselect: Literal["all"] | Iterable[int] | None = None,
        sweep_bits: Iterable[bool] | None = None,
        **options: Unpack[Options],
    ) -> CompiledEstimator:
        """An estimator of a Hamiltonian's mean at the end of the circuit, after any measurements that it has.

        Args:
            hamiltonian: Such as `{"Z0*Z1": -1, "X0": 0.5, "I": 2}`; or pairs, whose products may be
                `stim.PauliString`; or a Qiskit `SparsePauliOp`.
            postselect: As for `compile_counter`.
        """
        terms, mask = read_hamiltonian(hamiltonian), self._detector_mask(postselect)
        return CompiledEstimator(self._source(sweep_bits), terms, mask, Settings.read(options))

    def with_noise(self, model: NoiseModel) -> Circuit:
        """The circuit with the model's noise added to any that it has."""
        return Circuit(dress(self._statements, model))

    def _source(self, sweep_bits: Iterable[bool] | None = None) -> Source:
        bits = [] if sweep_bits is None else list(sweep_bits)
        if len(bits) > self.num_sweep_bits or not all(np.ndim(bit) == 0 and bit in (0, 1) for bit in bits):
            raise ValueError(
                f"sweep_bits must list a 0 or 1 for at most the circuit's {self.num_sweep_bits} sweep bits."
            )
        counts = self.num_measurements, self.num_detectors, self.num_observables
        return Source(self._statements, *counts, list(map(bool, bits)))

    def _detector_mask(self, postselect: Literal["all"] | Iterable[int] | None) -> int:
        if isinstance(postselect, str) and postselect == "all":
            return (1 << self.num_detectors) - 1
        if postselect is None:
            return 0
        if isinstance(postselect, str | bytes) or not isinstance(postselect, Iterable):
            raise ValueError(f'postselect must be "all", a list of detector indices or None, but is {postselect!r}.')
        chosen = np.zeros(self.num_detectors, dtype=bool)
        for index in postselect:
            if isinstance(index, bool | np.bool_):
                raise TypeError("postselect takes detector indices, not a mask. Pass numpy.flatnonzero(mask).")
            if whole_number("A postselected detector", index) >= len(chosen):
                raise ValueError(f"postselect names detector {index}, but the circuit has only {len(chosen)}.")
            chosen[index] = True
        return from_flags(chosen)


def record_flip_sampler(circuit: Circuit, settings: Settings) -> CompiledMeasurementSampler:
    """Samples whether each record differs from that of the reference run, by making it a detector."""
    source, count = circuit._source(), circuit.num_measurements
    detectors = [Instruction("DETECTOR", "", (), (f"rec[{index - count}]",), 0) for index in range(count)]
    gates = rewritten(
        source.statements, lambda old: [] if old.kind in ("DETECTOR", "OBSERVABLE_INCLUDE", "EXP_VAL") else [old]
    )
    return CompiledMeasurementSampler(Source([*gates, *detectors], count, count, 0), settings, Request(Goal.DETECTORS))
