"""Shots whose faults are known: they are drawn here, one by one, and then handed to the engine."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tusq_ftqc._circuit.faults import Fault, Sites
from tusq_ftqc._circuit.operations import CircuitError, Leak, instructions_of
from tusq_ftqc._compile.request import Goal, Request, Run, Source
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import whole_number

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
        self._channels = self._sites.channels()
        faults_a_shot = sum(sum(probabilities) for _, probabilities in self._channels)
        self._bytes_a_shot = _BYTES_A_SHOT + 2 * len(self._runner.outputs) + _BYTES_A_FAULT * faults_a_shot

    def sample(self, shots: int, streams: Iterator[Stream]) -> tuple[np.ndarray, list[tuple[Fault, ...]]]:
        faults = self._draw(self._checked(shots), next(streams))
        return self._run([[fault._label for fault in own] for own in faults], next(streams)), faults

    def replay(self, faults: Iterable[Fault], shots: int, streams: Iterator[Stream]) -> np.ndarray:
        return self._run([self._sites.labels_of(faults)] * self._checked(shots), next(streams))

    def _checked(self, shots: int) -> int:
        most = int(limits.memory_bytes() / self._bytes_a_shot)
        return whole_number("The number of shots whose faults fit in memory", shots, 0, most)

    def _draw(self, shots: int, stream: Stream) -> list[tuple[Fault, ...]]:
        """Each shot's faults, in the order in which they happen."""
        rng, result = np.random.default_rng(list(stream)), [list[Fault]() for _ in range(shots)]
        for labels, probabilities in self._channels:
            counts = rng.multinomial(shots, [*probabilities, max(0.0, 1 - sum(probabilities))])[:-1]
            struck = iter(rng.choice(shots, counts.sum(), replace=False).tolist() if counts.any() else ())
            for case in np.flatnonzero(counts):
                fault = self._sites.describe(labels[case])
                for shot in itertools.islice(struck, counts[case]):
                    result[shot].append(fault)
        return list(map(tuple, result))

    def _run(self, labels: Sequence[Sequence[int]], stream: Stream) -> np.ndarray:
        """A bool row of outputs for each shot."""
        firsts = np.cumsum([0, *map(len, labels)], dtype=np.uint64)
        words = self._runner.run_faults(np.fromiter(itertools.chain(*labels), dtype=np.uint64), firsts, stream)
        bits = np.unpackbits(words.view(np.uint8), axis=1, count=len(self._runner.outputs), bitorder="little")
        return bits.view(bool)
