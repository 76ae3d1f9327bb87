"""Turns a histogram of detectors and observables into discards and errors."""

import collections
import dataclasses
import math
from collections.abc import Iterator

import numpy as np
import sinter
import stim

from tusq_ftqc._compile.layout import Outputs
from tusq_ftqc._decode.decoders import VACUOUS, CompiledDecoder
from tusq_ftqc._support.bits import to_bytes

_BITS_IN_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype=np.uint8)
# Of syndromes that are written out for each shot at a time.
_UNMERGED_BYTES = 1 << 22
_MOST_EXTRA_PROBES = 30_000


@dataclasses.dataclass(frozen=True)
class Rules:
    """What counts as a discard or an error, with sinter's meanings. Sets of indices are bit masks."""

    decoder: str | sinter.Decoder = VACUOUS
    # None to derive it from the circuit.
    model: stim.DetectorErrorModel | None = None
    postselected_detectors: int = 0
    # A shot in which one of these is mispredicted is a discard.
    postselected_observables: int = 0
    raw: bool = False
    # Plant faults, and count equivalent shots.
    rare: bool = False
    count_detection_events: bool = False
    count_observable_error_combos: bool = False


@dataclasses.dataclass
class Score:
    kept: int = 0
    errors: int = 0
    custom_counts: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    # As in the native Counts.
    nominal_seconds: float = 0.0


@dataclasses.dataclass(frozen=True)
class Verdicts:
    """On rows of a histogram. A row comes once for each of its shots if the decoder draws random numbers."""

    rows: np.ndarray
    counts: np.ndarray
    kept: np.ndarray
    # The bit-packed observables that the decoder got wrong.
    mistakes: np.ndarray
    gaps: np.ndarray | None
    nominal_seconds: float

    @property
    def wrong(self) -> np.ndarray:
        return np.asarray(self.kept & self.mistakes.any(axis=1))


class Scorer:
    def __init__(self, rules: Rules, decoder: CompiledDecoder | None, outputs: Outputs) -> None:
        self._rules, self._decoder, self._outputs = rules, decoder, outputs

    def add(self, histogram: np.ndarray, score: Score) -> None:
        rules, num_observables = self._rules, self._outputs.num_observables
        syndromes, flips, counts = self._outputs.split(histogram)
        if rules.count_detection_events:
            events = _BITS_IN_BYTE[syndromes].sum(axis=1, dtype=np.int64)
            score.custom_counts["detection_events"] += sum(n * shots for n, shots in _totals(events, counts))
            score.custom_counts["detectors_checked"] += self._outputs.num_detectors * int(counts.sum())
            # The engine kept these shots so that their events could be counted.
            passed = ~_any_of(syndromes, rules.postselected_detectors)
            syndromes, flips, counts = syndromes[passed], flips[passed], counts[passed]

        for verdicts in self.judge(syndromes, flips, counts):
            kept, wrong, gaps, counts = verdicts.kept, verdicts.wrong, verdicts.gaps, verdicts.counts
            score.kept += int(counts[kept].sum())
            score.errors += int(counts[wrong].sum())
            score.nominal_seconds += verdicts.nominal_seconds
            for letter, chosen in (("C", kept & ~wrong), ("E", wrong)):
                if gaps is not None:
                    score.custom_counts.update({f"{letter}{g}": n for g, n in _totals(gaps[chosen], counts[chosen])})
            if rules.count_observable_error_combos:
                bits = np.unpackbits(verdicts.mistakes[wrong], axis=1, count=num_observables, bitorder="little")
                names = np.where(bits, b"E", b"_").view(f"S{max(1, num_observables)}").ravel().astype(str)
                score.custom_counts.update({f"obs_mistake_mask={name}": n for name, n in _totals(names, counts[wrong])})

    def judge(self, syndromes: np.ndarray, flips: np.ndarray, counts: np.ndarray) -> Iterator[Verdicts]:
        """No postselected detector may have fired."""
        for rows, shots, predictions, gaps in self._predictions(syndromes, counts) if len(counts) else ():
            mistakes = flips[rows] ^ predictions[:, :-1]
            kept = (predictions[:, -1] == 0) & ~_any_of(mistakes, self._rules.postselected_observables)
            work = len(rows) * (1 + np.count_nonzero(syndromes) / len(syndromes)) * bool(self._decoder)
            yield Verdicts(rows, shots, kept, mistakes, gaps, 0.3e-6 * work * (1 if gaps is None else 10))

    def _predictions(
        self, syndromes: np.ndarray, counts: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]]:
        rows, decoder = np.arange(len(counts)), self._decoder
        if not decoder:
            yield rows, counts, np.zeros((len(rows), (self._outputs.num_observables + 7) // 8 + 1), np.uint8), None
            return
        if not decoder.is_random:
            merged = decode_distinct(decoder, syndromes, counts)
            if not decoder.is_random:
                yield rows, counts, *merged
                return
        ends, size = np.cumsum(counts), 1 + _UNMERGED_BYTES // (8 + syndromes.shape[1])
        for first in range(0, int(ends[-1]), size):
            rows = np.searchsorted(ends, np.arange(first, min(first + size, int(ends[-1])), dtype=np.uint64), "right")
            yield rows, np.ones(len(rows), dtype=np.uint64), *decoder.decode(syndromes[rows])


def decode_distinct(
    decoder: CompiledDecoder, syndromes: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Gives equal syndromes one answer. If that may be wrong for this decoder, it asks again to find out."""
    shots, inverse = int(counts.sum()), np.arange(len(counts))
    # Rows that differ only in their observables share a syndrome. Sorting to find them pays if rows repeat.
    if 2 * len(counts) <= shots and syndromes.shape[1]:
        as_records = np.ascontiguousarray(syndromes).view(f"V{syndromes.shape[1]}").ravel()
        _, firsts, inverse = np.unique(as_records, return_index=True, return_inverse=True)
        syndromes, counts = syndromes[firsts], np.bincount(inverse, counts.astype(float))
    predictions, gaps = decoder.decode(syndromes)
    if decoder.is_random is None:
        # A few more times for a syndrome that matters more, and many more for the commonest.
        extra = counts * (min(_MOST_EXTRA_PROBES, 6 * math.sqrt(shots)) / shots)
        again = np.minimum(counts - 1, np.ceil(3 * np.log2(counts) + extra)).astype(int)
        again = np.repeat(np.arange(len(counts)), again)
        if (decoder.decode(syndromes[again])[0] != predictions[again]).any():
            decoder.is_random = True
    return predictions[inverse], None if gaps is None else gaps[inverse]


def _any_of(rows: np.ndarray, mask: int) -> np.ndarray:
    packed = np.frombuffer(to_bytes(mask), dtype=np.uint8)
    return np.asarray((rows[:, : len(packed)] & packed).any(axis=1))


def _totals(labels: np.ndarray, counts: np.ndarray) -> list[tuple[int, int]]:
    """Each label with the sum of its counts. np.bincount would add them as floats, and round above 2^53."""
    distinct, inverse = np.unique(labels, return_inverse=True)
    totals = np.zeros(len(distinct), dtype=np.uint64)
    np.add.at(totals, inverse, counts)
    return list(zip(distinct.tolist(), totals.tolist(), strict=True))
