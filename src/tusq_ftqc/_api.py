"""The Circuit class, where every use of the library begins."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self, Unpack

import numpy as np
import sinter
import stim

from tusq_ftqc._circuit.checks import checked_sizes
from tusq_ftqc._circuit.classical_bits import classical_bits
from tusq_ftqc._circuit.operations import Operation, is_plain_stim, rewritten
from tusq_ftqc._circuit.passes import noise, noise_model, proxy, rewriting
from tusq_ftqc._circuit.passes.noise_model import NoiseModel
from tusq_ftqc._circuit.printing import to_stim, to_text
from tusq_ftqc._circuit.readers.parser import exact_text, parse
from tusq_ftqc._circuit.readers.qasm import is_qasm, read_qasm
from tusq_ftqc._circuit.readers.qiskit_circuits import read_qiskit
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._compile.program import Goal, Request, Source
from tusq_ftqc._decode.counter import CompiledCounter
from tusq_ftqc._decode.decoders import VACUOUS, needs_model, resolve
from tusq_ftqc._decode.rare.counting import compile_counting
from tusq_ftqc._decode.scoring import Rules
from tusq_ftqc._protocols import conversion, readout
from tusq_ftqc._run.estimator import CompiledEstimator, Hamiltonian, read_hamiltonian
from tusq_ftqc._run.samplers import CompiledDetectorSampler, CompiledMeasurementSampler
from tusq_ftqc._run.settings import Options, Settings
from tusq_ftqc._support.arguments import type_name, whole_number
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
            s_to_t: For a Clifford proxy: True turns every S and S_DAG into a T gate, and a tag turns only the gates
                that carry it. The feedforward, the signs and the readout that the real protocol needs are added, and
                `changes` lists them. If nothing makes it right without noise, there is a warning.

        Raises:
            ValueError: The circuit is malformed or too large. The message gives the line.
        """
        self._adopt(_read(circuit), s_to_t, circuit.changes if isinstance(circuit, Circuit) else ())

    @classmethod
    def _of(cls, operations: Sequence[Operation], s_to_t: bool | str = False) -> Self:
        """The operations keep their lines."""
        circuit = cls.__new__(cls)
        circuit._adopt(operations, s_to_t)
        return circuit

    def _adopt(self, operations: Sequence[Operation], s_to_t: bool | str, changes: Sequence[str] = ()) -> None:
        self._changes = list(changes)
        if s_to_t:
            checked_sizes(operations)
            converted = conversion.s_to_t(operations, None if s_to_t is True else s_to_t)
            operations, self._changes = converted.operations, [*changes, *converted.changes]
        self._operations = tuple(operations)
        self._sizes = checked_sizes(self._operations)

    def _changed(self, operations: Sequence[Operation], changes: Sequence[str] = ()) -> Self:
        circuit = self._of(operations)
        circuit._changes = list(dict.fromkeys([*self._changes, *changes]))
        return circuit

    @functools.cached_property
    def _stim(self) -> stim.Circuit:
        return to_stim(self._operations)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, s_to_t: bool | str = False) -> Circuit:
        """Reads a circuit or OpenQASM file in UTF-8, UTF-16 or UTF-32."""
        with open(os.fspath(path), "rb") as file:
            try:
                text = read_text(file)
                in_qasm = is_qasm(text) or os.fspath(path).lower().endswith(".qasm")
                return cls._of(read_qasm(text, os.path.dirname(path)) if in_qasm else parse(text), s_to_t)
            except ValueError as error:
                raise ValueError(f"{os.fspath(path)}: {error}") from None

    def to_stim(self) -> stim.Circuit:
        """The tagged form, from which `Circuit` reads back exactly this circuit.

        Stim ignores the tags, so its own methods see T as S and a rotation as nothing, and what they return is
        another circuit. Use this class's `inverse`, `decomposed`, `without_noise` and `detector_error_model`.
        """
        return self._stim.copy()

    def inverse(self) -> Circuit:
        """The circuit that undoes this one.

        Raises:
            ValueError: It has noise, a measurement, a reset or a detector. The message gives the line.
        """
        return self._of(rewriting.inverse(self._operations))

    def decomposed(self) -> Circuit:
        """The same circuit with no Clifford operations but H, S, CX, M and R. Rotations and all noise stay."""
        return self._of(rewriting.decomposed(self._operations))

    def without_noise(self) -> Circuit:
        """The circuit without its channels, its coherent noise and its wrong results. Heralds stay, and read 0."""
        return self._of(noise.without_noise(self._operations))

    def detector_error_model(self, **options: Any) -> stim.DetectorErrorModel:
        """The model of the Clifford proxy, in which T is S and other rotations are Pauli noise.

        Args:
            options: Those of `stim.Circuit.detector_error_model`.
        """
        # The twirl of damping or a leak has disjoint cases, though the circuit need not.
        twirled = {"approximate_disjoint_errors": True} if noise.first_non_pauli_noise(self._operations) else {}
        return to_stim(proxy.clifford_proxy(self._operations)).detector_error_model(**twirled | options)

    def __str__(self) -> str:
        """The tagged form as text, with no argument rounded."""
        return to_text(self._operations)

    def __repr__(self) -> str:
        return f"tusq_ftqc.Circuit({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return bool(self._stim == other._stim) if isinstance(other, Circuit) else NotImplemented

    def __reduce__(self) -> tuple[type[Circuit], tuple[str]]:
        # Pickling the stim.Circuit would round its arguments.
        return type(self), (str(self),)

    @property
    def changes(self) -> list[str]:
        """What `s_to_t` and `with_infidelity_readout` changed, in sentences that name the lines."""
        return list(self._changes)

    @property
    def num_qubits(self) -> int:
        """One more than the largest qubit index."""
        return int(self._stim.num_qubits)

    @property
    def num_measurements(self) -> int:
        """The number of records, heralds included."""
        return self._sizes.measurements

    @property
    def num_detectors(self) -> int:
        return self._sizes.detectors

    @property
    def num_observables(self) -> int:
        """One more than the largest observable index."""
        return self._sizes.observables

    @property
    def num_sweep_bits(self) -> int:
        """One more than the largest sweep bit index."""
        return self._sizes.sweep_bits

    @property
    def num_exp_vals(self) -> int:
        return self._sizes.probes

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
        suits_stim = is_plain_stim(self._operations) and self.num_qubits <= _MOST_QUBITS_FOR_STIM
        suits_stim &= not any(source.sweep_bits) and settings.wishes.backend == "auto" and not settings.approximations()
        bits = classical_bits(self._operations)
        return CompiledMeasurementSampler(source, settings, None, self._stim if suits_stim else None, bits)

    def compile_detector_sampler(
        self,
        *,
        sweep_bits: Iterable[bool] | None = None,
        raw: bool = False,
        rotations_as_noise: bool = False,
        **options: Unpack[Options],
    ) -> CompiledDetectorSampler:
        """A sampler of detection events and observable flips. The class's docstring has the shared arguments.

        Args:
            raw: Report each parity as it is. By default, as in Stim, a bit says whether the parity differs from a
                noiseless run: the one that takes the likelier outcome at each measurement, and 0 on a tie.
            rotations_as_noise: Leave rotations out of that run, all but the nearest Clifford gate. T gates stay.
        """
        return CompiledDetectorSampler(self._source(sweep_bits, rotations_as_noise), Settings.read(options), raw)

    def compile_counter(
        self,
        postselect: Literal["all"] | Iterable[int] | None = None,
        *,
        decoder: str | sinter.Decoder | None = None,
        dem: stim.DetectorErrorModel | None = None,
        rare: bool = False,
        sweep_bits: Iterable[bool] | None = None,
        raw: bool = False,
        rotations_as_noise: bool = False,
        **options: Unpack[Options],
    ) -> CompiledCounter:
        """A counter of discards and logical errors. The class's docstring has the shared arguments.

        Args:
            postselect: The detectors that discard a shot when they fire: "all", their indices, or None.
            decoder: What predicts the observables of the other shots: a `sinter.Decoder`, the name of one of
                sinter's, "pymatching-gap", "desaturation", or None to predict no flip. "perfectionist" postselects all
                detectors.
            dem: The decoder's error model. By default it is that of the circuit's Clifford proxy.
            rare: Plant chains of faults, to measure a decoded rate too low to sample. See docs/rare.md.
            raw: As for `compile_detector_sampler`.
            rotations_as_noise: Likewise. A decoder with the proxy's model implies it.
        """
        settings, rules = Settings.read(options), self._rules(postselect, decoder, dem, raw=raw, rare=rare)
        return CompiledCounter(
            compile_counting(self._source(sweep_bits, rotations_as_noise), rules, settings), settings.seed
        )

    def compile_estimator(
        self,
        hamiltonian: Hamiltonian,
        *,
        postselect: Literal["all"] | Iterable[int] | None = None,
        rotations_as_noise: bool = False,
        sweep_bits: Iterable[bool] | None = None,
        **options: Unpack[Options],
    ) -> CompiledEstimator:
        """An estimator of a Hamiltonian's mean at the end of the circuit, after any measurements that it has.

        Args:
            hamiltonian: Such as `{"Z0*Z1": -1, "X0": 0.5, "I": 2}`; or pairs, whose products may be
                `stim.PauliString`; or a Qiskit `SparsePauliOp`.
            postselect: As for `compile_counter`.
            rotations_as_noise: Likewise.
        """
        terms, mask = read_hamiltonian(hamiltonian), self._detector_mask(postselect)
        return CompiledEstimator(self._source(sweep_bits, rotations_as_noise), terms, mask, Settings.read(options))

    def with_noise(self, model: NoiseModel) -> Circuit:
        """The circuit with the model's noise added to any that it has. Reports still name this circuit's lines."""
        noisy = self._changed(noise_model.with_noise(proxy.without_readout(self._operations), model))
        return noisy.with_infidelity_readout() if proxy.has_readout(self._operations) else noisy

    def with_infidelity_readout(self) -> Circuit:
        """The circuit whose logical error is that its output, once corrected, is not the noiseless output state.

        Each observable that is random without noise must read one logical qubit, in the last measurements. Noiseless
        rotations are put before those. `s_to_t` does this by itself. See docs/verification.md.

        Raises:
            ValueError: Without noise, a detector is random or the output is not one pure state.
        """
        return self._changed(*readout.with_readout_if_random(self._operations))

    def _with_rotations_as_noise(self) -> Circuit:
        return self._changed(proxy.with_rotations_as_noise(self._operations))

    def _source(self, sweep_bits: Iterable[bool] | None = None, rotations_as_noise: bool = False) -> Source:
        bits = [] if sweep_bits is None else list(sweep_bits)
        if len(bits) > self.num_sweep_bits or not all(np.ndim(bit) == 0 and bit in (0, 1) for bit in bits):
            raise ValueError(
                f"sweep_bits must list a 0 or 1 for at most the circuit's {self.num_sweep_bits} sweep bits."
            )
        circuit = self._with_rotations_as_noise() if rotations_as_noise else self
        return Source(circuit._operations, circuit._sizes, list(map(bool, bits)))

    def _rules(
        self,
        postselect: Literal["all"] | Iterable[int] | None,
        decoder: str | sinter.Decoder | None,
        dem: stim.DetectorErrorModel | None,
        raw: bool = False,
        rare: bool = False,
    ) -> Rules:
        decoder = VACUOUS if decoder is None else resolve(decoder)
        if dem is not None and not isinstance(dem, stim.DetectorErrorModel):
            raise TypeError(f"dem must be a stim.DetectorErrorModel, not {type_name(dem)}.")
        if dem is not None and not needs_model(decoder):
            raise ValueError("dem is given, but no decoder that would use it. Pass decoder= too.")
        return Rules(decoder, dem, self._detector_mask(postselect), raw=raw, rare=rare)

    def _detector_mask(self, postselect: Literal["all"] | Iterable[int] | None) -> int:
        if isinstance(postselect, str) and postselect == "all":
            return (1 << self.num_detectors) - 1
        if postselect is None:
            return 0
        if isinstance(postselect, str | bytes) or not isinstance(postselect, Iterable):
            raise ValueError(f'postselect must be "all", a list of detector indices or None, but is {postselect!r}.')
        chosen, indices = np.zeros(self.num_detectors, dtype=bool), list(postselect)
        are_bytes = isinstance(postselect, bytearray | memoryview) or all(isinstance(i, np.uint8) for i in indices)
        if are_bytes and indices and len(indices) == (self.num_detectors + 7) // 8:
            raise TypeError(
                "postselect takes detector indices, and this looks like sinter's bit-packed mask. Pass "
                'numpy.flatnonzero(numpy.unpackbits(mask, bitorder="little")), or else a list of plain integers.'
            )
        for index in indices:
            if isinstance(index, bool | np.bool_):
                raise TypeError("postselect takes detector indices, not a mask. Pass numpy.flatnonzero(mask).")
            if whole_number("A postselected detector", index) >= len(chosen):
                raise ValueError(f"postselect names detector {index}, but the circuit has only {len(chosen)}.")
            chosen[index] = True
        return from_flags(chosen)


def _read(circuit: Any) -> Sequence[Operation]:
    if isinstance(circuit, Circuit):
        return circuit._operations
    if isinstance(circuit, stim.Circuit):
        return parse(exact_text(circuit))
    if isinstance(circuit, str):
        return read_qasm(circuit) if is_qasm(circuit) else parse(circuit)
    if type(circuit).__module__.startswith("qiskit") or hasattr(circuit, "num_clbits"):
        return read_qiskit(circuit)
    raise TypeError(f"Circuit takes text or a Stim or Qiskit circuit, not {type_name(circuit)}. Files: from_file.")


def record_flip_sampler(circuit: Circuit, settings: Settings) -> CompiledMeasurementSampler:
    """Samples whether each record differs from that of the reference run, by making it a detector."""
    source, count = circuit._source(), circuit.num_measurements
    detectors = [instruction("DETECTOR", [Bit(count - index)], 0) for index in range(count)]
    gates = rewritten(
        source.operations, lambda op: [] if op.kind in ("DETECTOR", "OBSERVABLE_INCLUDE", "EXP_VAL") else [op]
    )
    return CompiledMeasurementSampler(source.with_operations([*gates, *detectors]), settings, Request(Goal.DETECTORS))
