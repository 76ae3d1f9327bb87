"""Shots whose faults are known. They are chosen here, segment by segment, as the program asks for them."""

import collections
import functools
from collections.abc import Iterable, Iterator

import numpy as np

from tusq_ftqc._circuit.faults import Fault, Sites
from tusq_ftqc._circuit.operations import CircuitError, Leak, instructions_of
from tusq_ftqc._compile.request import Goal, Request, Run, Source
from tusq_ftqc._core import CASES_A_SITE
from tusq_ftqc._run.runner import FaultSource, Runner, Stream
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._run.shot_arrays import Columns, sampled
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import whole_number
from tusq_ftqc._support.caching import cached_method

_BYTES_A_SHOT, _BYTES_A_FAULT = 400, 64


class FaultRunner:
    def __init__(self, source: Source, reference: Run | None, settings: Settings) -> None:
        if settings.approximations() or settings.state.backend == "mps":
            raise ValueError("Faults are listed only for exact shots. Compile with no lossy setting and no MPS.")
        for op in instructions_of(source.operations):
            if isinstance(op, Leak) and op.is_noisy:
                raise CircuitError(op.line, "A leak is no Pauli fault, so it cannot be listed. Herald it instead.")
        self._sites = Sites(source.operations)
        self._runner = Runner(source, Request(Goal.GIVEN_FAULTS, reference=reference), settings)
        faults_a_shot = sum(sum(probabilities) for _, probabilities in self._channels(0, len(self._sites)))
        self._bytes_a_shot = _BYTES_A_SHOT + 2 * len(self._runner.outputs) + _BYTES_A_FAULT * faults_a_shot

    def sample(self, shots: int, streams: Iterator[Stream]) -> tuple[np.ndarray, list[tuple[Fault, ...]]]:
        """A bool row of outputs for each shot, and its faults in the order in which they happen."""
        rng, listed = np.random.default_rng(list(next(streams))), [list[Fault]() for _ in range(self._checked(shots))]
        describe = functools.cache(self._sites.describe)

        def draw(first_site: int, end_site: int, tries: list[int], present: bytes) -> tuple[np.ndarray, np.ndarray]:
            shot_at = np.frombuffer(present, dtype=np.uint64)
            places, labels = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
            for cases, probabilities in self._channels(first_site, end_site):
                counts = rng.multinomial(len(shot_at), [*probabilities, max(0.0, 1 - sum(probabilities))])[:-1]
                if counts.any():
                    places.append(rng.choice(len(shot_at), counts.sum(), replace=False))
                    labels.append(np.repeat(cases, counts))
            all_places, all_labels = np.concatenate(places), np.concatenate(labels)
            # A chain's links may stand among other channels.
            order = np.argsort(all_labels, kind="stable")
            faults = {label: describe(label, tuple(tries)) for label in np.unique(all_labels).tolist()}
            for shot, label in zip(shot_at[all_places[order]].tolist(), all_labels[order].tolist(), strict=True):
                listed[shot].append(faults[label])
            return all_places.astype(np.uint64), all_labels.astype(np.uint64)

        return self._run(len(listed), draw, streams), list(map(tuple, listed))

    def replay(self, faults: Iterable[Fault], shots: int, streams: Iterator[Stream]) -> np.ndarray:
        """A fault at a place, or in a try, that a shot does not reach does nothing."""
        labels_by_tries = collections.defaultdict(list)
        for fault in self._sites.checked(faults):
            labels_by_tries[fault.tries].append(fault._label)

        def give(first_site: int, end_site: int, tries: list[int], present: bytes) -> tuple[np.ndarray, np.ndarray]:
            here = [label for label in labels_by_tries[tuple(tries)] if first_site <= label // CASES_A_SITE < end_site]
            places = np.arange(len(present) // 8, dtype=np.uint64)
            return np.repeat(places, len(here)), np.tile(np.array(here, dtype=np.uint64), len(places))

        return self._run(self._checked(shots), give, streams)

    def _checked(self, shots: int) -> int:
        most = int(limits.memory_bytes() / self._bytes_a_shot)
        return whole_number("The number of shots whose faults fit in memory", shots, 0, most)

    @cached_method
    def _channels(self, first_site: int, end_site: int) -> list[tuple[list[int], list[float]]]:
        return self._sites.channels(first_site, end_site)

    def _run(self, shots: int, faults_at: FaultSource, streams: Iterator[Stream]) -> np.ndarray:
        return sampled(self._runner, streams, shots, [Columns(0, len(self._runner.outputs), False)], faults_at)[0]
