"""The Circuit class, with the methods that run it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np
import stim

from tusq_ftqc._api.analysis import AnalysableCircuit
from tusq_ftqc._circuit.classical_bits import classical_bits
from tusq_ftqc._circuit.faults import Fault, Sites
from tusq_ftqc._circuit.operations import is_plain_stim
from tusq_ftqc._circuit.passes import proxy
from tusq_ftqc._circuit.passes.noise import warn_of_ignored_channel
from tusq_ftqc._circuit.passes.proxy import with_ideal_round_alike
from tusq_ftqc._circuit.printing import to_text
from tusq_ftqc._compile.request import Source
from tusq_ftqc._run.detector_sampler import CompiledDetectorSampler
from tusq_ftqc._run.estimator import CompiledEstimator, Hamiltonian, read_hamiltonian
from tusq_ftqc._run.measurement_sampler import CompiledMeasurementSampler
from tusq_ftqc._run.references import SweptConverter, reference_records, with_fixed_records
from tusq_ftqc._run.settings import Options, Settings
from tusq_ftqc._support.arguments import type_name, whole_number
from tusq_ftqc._support.bits import from_flags

# What sampling does not need is imported where it is used, so that a small job starts quickly.
if TYPE_CHECKING:
    import sinter

    from tusq_ftqc._count.counter import CompiledCounter
    from tusq_ftqc._count.scoring import Rules

# Stim's tableau spans every index up to the largest, used or not.
_MOST_QUBITS_FOR_STIM = 1 << 13


class Circuit(AnalysableCircuit):
    """A Stim circuit that may also hold T gates and rotations. What was compiled from it is not changed by edits.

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

    def compile_sampler(
        self,
        *,
        skip_reference_sample: bool = False,
        reference_sample: np.ndarray | None = None,
        sweep_bits: Iterable[bool] | None = None,
        **options: Unpack[Options],
    ) -> CompiledMeasurementSampler:
        """A sampler of measurement records. The class's docstring has the shared arguments.

        Args:
            skip_reference_sample: Report whether each record differs from that of `reference_sample()`.
            reference_sample: Report those differences XOR these records, which may be bit-packed.

        Example:
            >>> Circuit("X 0\\nT 0\\nM 0 1").compile_sampler().sample(1)
            array([[ True, False]])
        """
        settings, source = Settings.read(options), self._source(sweep_bits)
        if skip_reference_sample and reference_sample is not None:
            raise ValueError("skip_reference_sample = True but reference_sample is not None. Give only one.")
        reference = np.zeros(self._sizes.measurements, dtype=bool) if skip_reference_sample else reference_sample
        # Stim's sampler needs no compiling, and has no use for the other settings.
        suits_stim = self._suits_stim(source) and settings.state.backend == "auto" and not settings.approximations()
        tagged, bits = self.to_stim() if suits_stim else None, classical_bits(self._operations)
        return CompiledMeasurementSampler(source, settings, reference, tagged, bits)

    def _suits_stim(self, source: Source) -> bool:
        is_plain = is_plain_stim(source.operations) and not any(source.sweep_bits)
        return is_plain and self.num_qubits <= _MOST_QUBITS_FOR_STIM

    def reference_sample(self, *, bit_packed: bool = False) -> np.ndarray:
        """The records of a noiseless run that takes the likelier outcome of each measurement, and 0 on a tie.

        Example:
            >>> Circuit("R_X(0.7) 0\\nR_X(0.3) 1\\nM 0 1").reference_sample()
            array([ True, False])
        """
        source = self._source()
        records = self._stim.reference_sample() if self._suits_stim(source) else reference_records(source, Settings())
        return np.packbits(records, bitorder="little") if bit_packed else np.asarray(records)

    def reference_detector_and_observable_signs(self, *, bit_packed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The parities of the detectors and of the observables in `reference_sample()`.

        Example:
            >>> Circuit("RX 0\\nT 0 0 0 0\\nMX 0\\nDETECTOR rec[-1]").reference_detector_and_observable_signs()[0]
            array([ True])
        """
        fixed = with_fixed_records(self._source(), self.reference_sample())
        detectors, observables = fixed.reference_detector_and_observable_signs(bit_packed=bit_packed)
        return detectors, observables

    def compile_m2d_converter(
        self,
        *,
        skip_reference_sample: bool = False,
        sweep_bits: Iterable[bool] | None = None,
        rotations_as_noise: bool = False,
    ) -> stim.CompiledMeasurementsToDetectionEventsConverter | SweptConverter:
        """Stim's converter of records into detection events, against this circuit's own reference run.

        Args:
            skip_reference_sample: The records are already flips from that run.
            sweep_bits: The same in every shot, unless `convert` is given them for each.
            rotations_as_noise: As for `compile_detector_sampler`.

        Example:
            >>> converter = Circuit("RX 0\\nT 0 0 0 0\\nMX 0\\nDETECTOR rec[-1]").compile_m2d_converter()
            >>> converter.convert(measurements=np.array([[True], [False]]), append_observables=False)
            array([[False],
                   [ True]])
        """
        source = self._source(sweep_bits, rotations_as_noise)
        if self._suits_stim(source):
            return self._stim.compile_m2d_converter(skip_reference_sample=skip_reference_sample)

        def converter_for(source: Source) -> stim.CompiledMeasurementsToDetectionEventsConverter:
            records = np.zeros(self._sizes.measurements, dtype=bool)
            if not skip_reference_sample:
                # It warns if the rotations move the reference.
                CompiledDetectorSampler(source, Settings(), raw=False)
                records = reference_records(source, Settings())
            return with_fixed_records(source, records).compile_m2d_converter()

        return SweptConverter(source, converter_for) if self._sizes.sweep_bits else converter_for(source)

    def with_only_faults(self, faults: Iterable[Fault]) -> Circuit:
        """The circuit, unrolled, in which these faults always happen and no others do.

        Amplitude damping and coherent noise stay.

        Args:
            faults: Those of one shot from `sample_with_faults`, or of a failing set from `verify`.

        Example:
            >>> circuit = Circuit("T 0\\nX_ERROR(1) 0\\nM 0")
            >>> _, faults = circuit.compile_sampler().sample_with_faults(1)
            >>> print(circuit.with_only_faults(faults[0]), end="")
            S[T] 0
            E[fault](1) X0
            M 0
        """
        return Circuit(to_text(Sites(self._source().operations).with_only(faults)))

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

        Example:
            >>> Circuit("T 0\\nX_ERROR(1) 0\\nM 0\\nDETECTOR rec[-1]").compile_detector_sampler().sample(1)
            array([[ True]])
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
            rare: Make weighted draws, to measure a decoded rate too low to sample. See docs/rare.md.
            raw: As for `compile_detector_sampler`.
            rotations_as_noise: Likewise. A decoder with the proxy's model implies it.

        Example:
            >>> stats = Circuit.generated("cultivation", p=0.001).compile_counter("all").count(1e9)
            >>> round(stats.discards / stats.shots, 2)
            0.32
        """
        from tusq_ftqc._count.counter import CompiledCounter
        from tusq_ftqc._rare.counting import compile_counting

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
            hamiltonian: Such as `"Z0"` or `{"Z0*Z1": -1, "X0": 0.5, "I": 2}`; or pairs, whose products may be
                `stim.PauliString`; or a Qiskit `SparsePauliOp`.
            postselect: As for `compile_counter`.
            rotations_as_noise: Likewise.

        Example:
            >>> round(Circuit("RX 0\\nT 0").compile_estimator({"X0": 1}).estimate(100).mean, 4)
            0.7071
        """
        terms, mask = read_hamiltonian(hamiltonian), self._detector_mask(postselect)
        return CompiledEstimator(self._source(sweep_bits, rotations_as_noise), terms, mask, Settings.read(options))

    def _runnable(self) -> Circuit:
        """Itself. It raises ValueError if it is too large, or names a record from before its start."""
        self._source()
        return self

    def _with_rotations_as_noise(self) -> Circuit:
        return self._changed(proxy.with_rotations_as_noise(self._operations))

    def _source(self, sweep_bits: Iterable[bool] | None = None, rotations_as_noise: bool = False) -> Source:
        bits = [] if sweep_bits is None else list(sweep_bits)
        if len(bits) > self._sizes.sweep_bits or not all(np.ndim(bit) == 0 and bit in (0, 1) for bit in bits):
            raise ValueError(
                f"sweep_bits must list a 0 or 1 for at most the circuit's {self._sizes.sweep_bits} sweep bits."
            )
        warn_of_ignored_channel(self._operations)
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
        from tusq_ftqc._count.scoring import Rules
        from tusq_ftqc._decode.decoders import VACUOUS, needs_model, resolve

        decoder = VACUOUS if decoder is None else resolve(decoder)
        if dem is not None and not isinstance(dem, stim.DetectorErrorModel):
            raise TypeError(f"dem must be a stim.DetectorErrorModel, not {type_name(dem)}.")
        if dem is not None and not needs_model(decoder):
            raise ValueError("dem is given, but no decoder that would use it. Pass decoder= too.")
        return Rules(decoder, dem, self._detector_mask(postselect), raw=raw, rare=rare)

    def _detector_mask(self, postselect: Literal["all"] | Iterable[int] | None) -> int:
        if isinstance(postselect, str) and postselect == "all":
            return (1 << self._sizes.detectors) - 1
        if postselect is None:
            return 0
        if isinstance(postselect, str | bytes) or not isinstance(postselect, Iterable):
            raise ValueError(f'postselect must be "all", a list of detector indices or None, but is {postselect!r}.')
        chosen, indices = np.zeros(self._sizes.detectors, dtype=bool), list(postselect)
        are_bytes = isinstance(postselect, bytearray | memoryview) or all(isinstance(i, np.uint8) for i in indices)
        if are_bytes and indices and len(indices) == (self._sizes.detectors + 7) // 8:
            raise TypeError(
                "postselect takes detector indices, and this looks like sinter's bit-packed mask. Pass "
                'numpy.flatnonzero(numpy.unpackbits(mask, bitorder="little")), or else a list of plain integers.'
            )
        for index in indices:
            if isinstance(index, bool | np.bool_):
                raise TypeError("postselect takes detector indices, not a mask. Pass numpy.flatnonzero(mask).")
            if (detector := whole_number("A postselected detector", index)) >= len(chosen):
                raise ValueError(f"postselect names detector {index}, but the circuit has only {len(chosen)}.")
            chosen[detector] = True
        return with_ideal_round_alike(from_flags(chosen), self._operations)
