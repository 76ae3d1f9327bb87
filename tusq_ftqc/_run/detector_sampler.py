"""The sampler of detection events and observable flips."""

import contextlib
import functools
from collections.abc import Iterable
from typing import Any, Literal, overload

import numpy as np

from tusq_ftqc._circuit.faults import Fault
from tusq_ftqc._compile.request import Goal, Request, Run, Source
from tusq_ftqc._run.given_faults import FaultRunner
from tusq_ftqc._run.loss import LossTotal, loss_of, marked
from tusq_ftqc._run.runner import Runner
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._run.shot_arrays import Columns, batch_sizes, sampled, sampled_with_tries
from tusq_ftqc._run.shot_files import check_format, shot_writer
from tusq_ftqc._support.arguments import warn, whole_number
from tusq_ftqc._support.text_files import Path


class CompiledDetectorSampler:
    """Samples detection events and observable flips. `Circuit.compile_detector_sampler` makes one."""

    def __init__(self, source: Source, settings: Settings, raw: bool) -> None:
        self._source, self._settings, self._reference = source, settings, None if raw else Run.REFERENCE
        self._num_detectors, self._num_observables = source.sizes.detectors, source.sizes.observables
        self._runner = Runner(source, Request(Goal.DETECTORS, reference=self._reference), settings)
        self._runner.warn_if_guessed()
        self._runner.warn_if_disputed()
        self._streams = random_streams(settings.seed)

    @overload
    def sample(
        self, shots: int, *, separate_observables: Literal[True], **options: Any
    ) -> tuple[np.ndarray, np.ndarray]: ...

    @overload
    def sample(self, shots: int, *, separate_observables: Literal[False] = ..., **options: Any) -> np.ndarray: ...

    def sample(  # type: ignore[misc]
        self,
        shots: int,
        *,
        prepend_observables: bool = False,
        append_observables: bool = False,
        separate_observables: bool = False,
        bit_packed: bool = False,
        dets_out: np.ndarray | None = None,
        obs_out: np.ndarray | None = None,
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Samples independent shots.

        Args:
            shots: The number of rows.
            prepend_observables: Put the observables before the detectors in each row.
            append_observables: Put them after the detectors.
            separate_observables: Return a pair of arrays, the second with the observables.
            bit_packed: Return uint8 arrays with column c in bit c % 8 of byte c // 8, in place of bool arrays.
            dets_out: An array of the result's shape and dtype, which is filled and returned.
            obs_out: The same for the observables. It is filled even if they are not returned.

        Returns:
            An array of shape (shots, num_detectors), unless the arguments say otherwise.

        Example:
            >>> circuit = Circuit("T 0\\nX_ERROR(1) 0\\nM 0 1\\nDETECTOR rec[-1]\\nOBSERVABLE_INCLUDE(0) rec[-2]")
            >>> circuit.compile_detector_sampler().sample(1, separate_observables=True)
            (array([[False]]), array([[ True]]))
        """
        if separate_observables and (append_observables or prepend_observables):
            raise ValueError(
                "Can't specify separate_observables=True with append_observables=True or prepend_observables=True. "
                "Give only one."
            )
        shots, count = whole_number("shots", shots), self._num_observables
        width = self._num_detectors + count * bool(append_observables)
        _check_out("dets_out", dets_out, shots, width + count * bool(prepend_observables), bit_packed)
        _check_out("obs_out", obs_out, shots, count, bit_packed)
        parts = [Columns(0, width, bit_packed)]
        if separate_observables or prepend_observables or obs_out is not None:
            parts.append(Columns(self._num_detectors, count, bit_packed))
        events, *flips = sampled(self._runner, self._streams, shots, parts)
        if prepend_observables:
            events = marked(_joined(flips[0], count, events, width, bit_packed), loss_of(events))
        if (dets_out is not None or obs_out is not None) and (loss := loss_of(events)):
            warn(str(loss))
        if dets_out is not None:
            dets_out[:], events = events, dets_out
        if obs_out is not None:
            obs_out[:], flips = flips[0], [obs_out]
        return (events, flips[0]) if separate_observables else events

    def sample_bit_packed(
        self, shots: int, *, prepend_observables: bool = False, append_observables: bool = False
    ) -> np.ndarray:
        """The same as `sample` with `bit_packed=True`.

        Example:
            >>> Circuit("M(1) 0\\nDETECTOR\\nDETECTOR rec[-1]").compile_detector_sampler().sample_bit_packed(1)
            array([[2]], dtype=uint8)
        """
        return self.sample(
            shots, prepend_observables=prepend_observables, append_observables=append_observables, bit_packed=True
        )

    def sample_write(
        self,
        shots: int,
        *,
        filepath: Path | None,
        format: str = "01",
        prepend_observables: bool = False,
        append_observables: bool = False,
        obs_out_filepath: Path | None = None,
        obs_out_format: str = "01",
    ) -> None:
        """Writes shots in Stim's formats, in bounded memory. None is standard output. A lossy setting gives a warning.

        Example:
            >>> sampler = Circuit("T 0\\nM(1) 0\\nDETECTOR rec[-1]").compile_detector_sampler()
            >>> sampler.sample_write(1, filepath="events.dets", format="dets")
            >>> pathlib.Path("events.dets").read_text()
            'shot D0\\n'
        """
        if prepend_observables + append_observables + (obs_out_filepath is not None) > 1:
            raise ValueError("Give only one of prepend_observables, append_observables and obs_out_filepath.")
        shots, losses = check_format(format, shots), LossTotal()
        if obs_out_filepath is not None:
            check_format(obs_out_format, shots)
        detectors, count = self._num_detectors, self._num_observables
        # The dets format names its columns, so its writer moves the observables to the front.
        moves = prepend_observables and format == "dets"
        layout = {
            "prepend_observables": prepend_observables and not moves,
            "append_observables": append_observables or moves,
        }
        with contextlib.ExitStack() as stack:
            columns = {"num_detectors": detectors, "num_observables": count * any(layout.values())}
            write = stack.enter_context(shot_writer(filepath, format, moves, **columns))
            if obs_out_filepath is not None:
                write_flips = stack.enter_context(shot_writer(obs_out_filepath, obs_out_format, num_observables=count))
            for size in batch_sizes(shots, detectors + count):
                if obs_out_filepath is None:
                    rows = self.sample_bit_packed(size, **layout)
                else:
                    rows, flips = self.sample(size, separate_observables=True, bit_packed=True)
                    write_flips(flips)
                write(rows)
                losses.add(loss_of(rows), size)
        if losses.loss:
            warn(str(losses.loss))

    def sample_with_tries(
        self, shots: int, *, bit_packed: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The detection events, the observable flips, and then as for the sampler of measurements.

        Example:
            >>> circuit = Circuit("SELECT 3 {\\nM(1) 0\\nDETECTOR rec[-1]\\nREQUIRE rec[-1]\\n}")
            >>> events, flips, tries, ran_out = circuit.compile_detector_sampler().sample_with_tries(1)
            >>> events, tries, ran_out
            (array([[ True]]), array([[3]], dtype=uint32), array([ True]))
        """
        parts = [
            Columns(0, self._num_detectors, bit_packed),
            Columns(self._num_detectors, self._num_observables, bit_packed),
        ]
        events, flips, tries, ran_out = sampled_with_tries(self._runner, self._streams, shots, parts)
        return events, flips, tries, ran_out

    @functools.cached_property
    def _fault_runner(self) -> FaultRunner:
        return FaultRunner(self._source, self._reference, self._settings)

    def sample_with_faults(self, shots: int) -> tuple[np.ndarray, np.ndarray, list[tuple[Fault, ...]]]:
        """The detection events, the observable flips, and each shot's Pauli faults and wrong results.

        Example:
            >>> sampler = Circuit("T 0\\nX_ERROR(1) 0\\nM 0\\nDETECTOR rec[-1]").compile_detector_sampler()
            >>> events, flips, faults = sampler.sample_with_faults(1)
            >>> print(*faults[0])
            line 2, tick 0: X0 from X_ERROR
        """
        rows, faults = self._fault_runner.sample(shots, self._streams)
        return rows[:, : self._num_detectors], rows[:, self._num_detectors :], faults

    def replay(self, faults: Iterable[Fault], shots: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The events and the flips of shots with just these faults. Outcomes that they leave random are drawn anew.

        Example:
            >>> sampler = Circuit("T 0\\nX_ERROR(0.5) 0\\nM 0\\nDETECTOR rec[-1]").compile_detector_sampler()
            >>> events, flips, faults = sampler.sample_with_faults(10)
            >>> bool(sampler.replay(faults[7])[0] == events[7])
            True
        """
        rows = self._fault_runner.replay(faults, shots, self._streams)
        return rows[:, : self._num_detectors], rows[:, self._num_detectors :]


def _check_out(name: str, array: np.ndarray | None, shots: int, width: int, bit_packed: bool) -> None:
    shape, dtype = ((shots, (width + 7) // 8), "uint8") if bit_packed else ((shots, width), "bool")
    if array is not None and not (isinstance(array, np.ndarray) and array.shape == shape and array.dtype == dtype):
        raise ValueError(f"Expected the output buffer {name} to be a numpy array with shape={shape} and dtype={dtype}.")


def _joined(first: np.ndarray, first_width: int, second: np.ndarray, second_width: int, bit_packed: bool) -> np.ndarray:
    if not bit_packed:
        return np.hstack([first, second])
    pairs = (first, first_width), (second, second_width)
    bits = [np.unpackbits(rows, axis=1, count=width, bitorder="little") for rows, width in pairs]
    return np.packbits(np.hstack(bits), axis=1, bitorder="little")
