"""The Circuit class, where every use of the library begins."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Literal

import numpy as np
import sinter
import stim

from tusq_ftqc._circuit.files import read_text
from tusq_ftqc._circuit.parser import exact_text, parse
from tusq_ftqc._circuit.proxy import s_as_t
from tusq_ftqc._circuit.statements import Instruction, count_rotations, rewritten, to_text
from tusq_ftqc._compile.program import Compilation, Goal, Program, Request, Source
from tusq_ftqc._decoding.decoders import VACUOUS, needs_model, resolve
from tusq_ftqc._results.counter import CompiledCounter, Counting
from tusq_ftqc._results.samplers import CompiledDetectorSampler, CompiledMeasurementSampler
from tusq_ftqc._results.scoring import Rules
from tusq_ftqc._results.settings import Settings, whole_number

# Stim's tableau spans every index up to the largest, used or not.
_MOST_QUBITS_FOR_STIM = 1 << 13


class Circuit:
    """A Stim circuit that may also hold T gates and rotations. It never changes.

    Every `compile_*` method takes these arguments:

    - `seed`: an integer from 0 to 2**64 - 1, or None for fresh entropy. With a seed, the same calls in the same
      order give the same results, given the same `threads` and `cache`, the same versions of this package and of
      Stim, and the same kind of machine (instruction set, C library and memory size). Nothing else is promised: two
      calls for 5 shots do not give the rows of one call for 10. Successive calls are always independent.
    - `threads`: how many threads one call may use.
    - `cache`: K, the most states that each thread keeps in order to return to them; None for what memory allows.
      Like `threads`, it changes the cost and never the distribution.
    - `sweep_bits`: the values of `sweep[0]`, `sweep[1]` and so on, the same in every shot; 0 where not given.

    Example:
        >>> circuit = Circuit("RX 0\\nT 0 0 0 0\\nMX 0")
        >>> circuit.compile_sampler().sample(2)
        array([[ True],
               [ True]])
    """

    def __init__(self, circuit: str | stim.Circuit = "", *, s_to_t: bool | str = False) -> None:
        """Reads text in the written or the tagged form, or a `stim.Circuit` in the tagged form.

        Args:
            s_to_t: For a Clifford proxy: True turns every S and S_DAG into T and T_DAG, and a tag turns only the
                gates that carry it. `verify` tells whether the result is still right without noise.

        Raises:
            ValueError: The circuit is malformed or too large. The message gives the line.
        """
        if isinstance(circuit, stim.Circuit):
            circuit = exact_text(circuit)
        if not isinstance(circuit, str):
            raise TypeError(
                f"Circuit takes text or a stim.Circuit, not {type(circuit).__name__}. For a file, use from_file."
            )
        self._statements = parse(circuit)
        if s_to_t:
            self._statements = tuple(s_as_t(self._statements, None if s_to_t is True else s_to_t))
        self._stim = stim.Circuit(str(self))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, s_to_t: bool | str = False) -> Circuit:
        """Reads a circuit file in UTF-8, UTF-16 or UTF-32."""
        with open(os.fspath(path), "rb") as file:
            try:
                return cls(read_text(file), s_to_t=s_to_t)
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
    def num_ticks(self) -> int:
        return int(self._stim.num_ticks)

    def compile_sampler(
        self,
        *,
        seed: int | None = None,
        threads: int = 1,
        cache: int | None = None,
        sweep_bits: Iterable[bool] | None = None,
    ) -> CompiledMeasurementSampler:
        """A sampler of measurement records. The class's docstring has the arguments."""
        settings = Settings(seed, threads, cache)
        source = self._source(sweep_bits)
        if not any(source.sweep_bits) and self._suits_stim():
            return CompiledMeasurementSampler(self._stim, self.num_measurements, settings)
        program = _build(source, Request(Goal.MEASUREMENTS), settings)
        return CompiledMeasurementSampler(program, self.num_measurements, settings)

    def compile_detector_sampler(
        self,
        *,
        seed: int | None = None,
        threads: int = 1,
        cache: int | None = None,
        sweep_bits: Iterable[bool] | None = None,
        raw: bool = False,
    ) -> CompiledDetectorSampler:
        """A sampler of detection events and observable flips. The class's docstring has the shared arguments.

        Args:
            raw: Report each parity as it is. By default, as in Stim, a bit says whether the parity differs from a
                noiseless run: the one that takes the likelier outcome at each measurement, and 0 on a tie.
        """
        settings = Settings(seed, threads, cache)
        program = _build(self._source(sweep_bits), Request(Goal.DETECTORS, raw=raw), settings)
        return CompiledDetectorSampler(program, self.num_detectors, self.num_observables, settings)

    def compile_counter(
        self,
        postselect: Literal["all"] | Iterable[int] | None = None,
        *,
        decoder: str | sinter.Decoder | None = None,
        dem: stim.DetectorErrorModel | None = None,
        seed: int | None = None,
        threads: int = 1,
        cache: int | None = None,
        sweep_bits: Iterable[bool] | None = None,
        raw: bool = False,
    ) -> CompiledCounter:
        """A counter of discards and logical errors. The class's docstring has the shared arguments.

        Args:
            postselect: The detectors that discard a shot when they fire: "all", their indices, or None.
            decoder: What predicts the observables of the other shots: a `sinter.Decoder`, the name of one of
                sinter's, "pymatching-gap", or None to predict no flip. "perfectionist" postselects all detectors.
            dem: The decoder's error model. By default it is that of the circuit's Clifford proxy.
            raw: As for `compile_detector_sampler`.
        """
        settings = Settings(seed, threads, cache)
        rules = Rules(VACUOUS if decoder is None else resolve(decoder), dem, self._detector_mask(postselect), raw=raw)
        if dem is not None and not isinstance(dem, stim.DetectorErrorModel):
            raise TypeError(f"dem must be a stim.DetectorErrorModel, not {type(dem).__name__}.")
        if dem is not None and not needs_model(rules.decoder):
            raise ValueError("dem is given, but no decoder that would use it. Pass decoder= too.")
        return CompiledCounter(Counting(self._source(sweep_bits), rules, settings.threads, settings.cache), settings)

    def _source(self, sweep_bits: Iterable[bool] | None = None) -> Source:
        bits = [] if sweep_bits is None else list(sweep_bits)
        if len(bits) > self.num_sweep_bits or not all(np.ndim(bit) == 0 and bit in (0, 1) for bit in bits):
            raise ValueError(
                f"sweep_bits must list a 0 or 1 for at most the circuit's {self.num_sweep_bits} sweep bits."
            )
        counts = self.num_measurements, self.num_detectors, self.num_observables
        return Source(self._statements, *counts, list(map(bool, bits)))

    def _suits_stim(self) -> bool:
        """Whether Stim can sample the measurements. It is linear in the rounds there, where the engine is not."""
        return not count_rotations(self._statements) and self.num_qubits <= _MOST_QUBITS_FOR_STIM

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
        return int.from_bytes(np.packbits(chosen, bitorder="little").tobytes(), "little")


def record_flip_sampler(circuit: Circuit, settings: Settings) -> CompiledMeasurementSampler:
    """Samples whether each record differs from that of the reference run, by making it a detector."""
    source, count = circuit._source(), circuit.num_measurements
    detectors = [Instruction("DETECTOR", "", (), (f"rec[{index - count}]",), 0) for index in range(count)]
    gates = rewritten(source.statements, lambda old: [] if old.name in ("DETECTOR", "OBSERVABLE_INCLUDE") else [old])
    program = _build(Source([*gates, *detectors], count, count, 0), Request(Goal.DETECTORS), settings)
    return CompiledMeasurementSampler(program, count, settings)


def _build(source: Source, request: Request, settings: Settings) -> Program:
    return Compilation(source, request).build(settings.threads, settings.cache)
