"""Turns a histogram of detectors and observables into discards and errors."""

import collections
import dataclasses
import time

import numpy as np
import sinter
import stim

from tusq_ftqc._decode.decoders import VACUOUS, Decode
from tusq_ftqc._support.bits import to_bytes

_BITS_IN_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype=np.uint8)
# A decoder holds the GIL, so Ctrl-C is answered only between calls of about this length.
_SECONDS_A_SLICE = 0.2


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
    count_detection_events: bool = False
    count_observable_error_combos: bool = False


@dataclasses.dataclass
class Score:
    kept: int = 0
    errors: int = 0
    custom_counts: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    # As in the native Counts.
    nominal_seconds: float = 0.0


class Scorer:
    def __init__(self, rules: Rules, decode: Decode | None, num_detectors: int, num_observables: int) -> None:
        self._rules, self._decode = rules, decode
        self._num_detectors, self._num_observables = num_detectors, num_observables

    def add(self, histogram: np.ndarray, score: Score) -> None:
        """Scores rows that hold words with the detectors and then the observables, and last a count."""
        rules = self._rules
        counts, rows = histogram[:, -1], histogram[:, :-1].view(np.uint8)
        syndromes = rows[:, : (self._num_detectors + 7) // 8] & _packed((1 << self._num_detectors) - 1)
        tail = np.unpackbits(rows[:, self._num_detectors // 8 :], axis=1, bitorder="little")
        mistakes = np.packbits(tail[:, self._num_detectors % 8 :][:, : self._num_observables], 1, "little")

        if rules.count_detection_events:
            events = _BITS_IN_BYTE[syndromes].sum(axis=1, dtype=np.int64)
            score.custom_counts["detection_events"] += sum(n * shots for n, shots in _totals(events, counts))
            score.custom_counts["detectors_checked"] += self._num_detectors * int(counts.sum())
            # The engine kept these shots so that their events could be counted.
            passed = ~_any_of(syndromes, rules.postselected_detectors)
            counts, syndromes, mistakes = counts[passed], syndromes[passed], mistakes[passed]

        kept, gaps = np.ones(len(counts), dtype=bool), None
        if self._decode and len(counts):
            predictions, gaps = self._decode_distinct(syndromes, int(counts.sum()))
            mistakes ^= predictions[:, : mistakes.shape[1]]
            # By sinter's convention an extra byte asks for a discard.
            kept &= ~predictions[:, mistakes.shape[1] :].any(axis=1)
            score.nominal_seconds += 0.3e-6 * (len(counts) + np.count_nonzero(syndromes)) * (1 if gaps is None else 10)
        kept &= ~_any_of(mistakes, rules.postselected_observables)
        wrong = kept & mistakes.any(axis=1)
        score.kept += int(counts[kept].sum())
        score.errors += int(counts[wrong].sum())

        if gaps is not None:
            for letter, chosen in (("C", kept & ~wrong), ("E", wrong)):
                score.custom_counts.update({f"{letter}{gap}": n for gap, n in _totals(gaps[chosen], counts[chosen])})
        if rules.count_observable_error_combos:
            bits = np.unpackbits(mistakes[wrong], axis=1, count=self._num_observables, bitorder="little")
            names = np.where(bits, b"E", b"_").view(f"S{max(1, self._num_observables)}").ravel().astype(str)
            score.custom_counts.update({f"obs_mistake_mask={name}": n for name, n in _totals(names, counts[wrong])})

    def _decode_distinct(self, syndromes: np.ndarray, shots: int) -> tuple[np.ndarray, np.ndarray | None]:
        # Rows that differ only in their observables share a syndrome. Sorting to find them pays if rows repeat.
        if 2 * len(syndromes) > shots or not syndromes.shape[1]:
            return self._decode_in_slices(syndromes)
        as_records = np.ascontiguousarray(syndromes).view(f"V{syndromes.shape[1]}").ravel()
        _, firsts, inverse = np.unique(as_records, return_index=True, return_inverse=True)
        predictions, gaps = self._decode_in_slices(syndromes[firsts])
        return predictions[inverse], None if gaps is None else gaps[inverse]

    def _decode_in_slices(self, syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        assert self._decode
        width = (self._num_observables + 7) // 8
        predictions, all_gaps = np.zeros((len(syndromes), width + 1), dtype=np.uint8), []
        first, size = 0, 256
        while first < len(syndromes):
            part, start = syndromes[first : first + size], time.monotonic()
            predicted, gaps = self._decode(part)
            shapes = [(len(part), width), (len(part), width + 1)]
            if not isinstance(predicted, np.ndarray) or predicted.dtype != np.uint8 or predicted.shape not in shapes:
                raise ValueError(
                    f"The decoder must return a bit-packed uint8 array of shape {shapes[0]}, but returned "
                    f"{getattr(predicted, 'dtype', type(predicted).__name__)} of shape {np.shape(predicted)}."
                )
            predictions[first : first + size, : predicted.shape[1]] = predicted
            all_gaps += [] if gaps is None else [gaps]
            first += size
            size = max(16, int(size * min(8, _SECONDS_A_SLICE / max(time.monotonic() - start, 1e-9))))
        return predictions, np.concatenate(all_gaps) if all_gaps else None


def _packed(mask: int) -> np.ndarray:
    return np.frombuffer(to_bytes(mask), dtype=np.uint8)


def _any_of(rows: np.ndarray, mask: int) -> np.ndarray:
    packed = _packed(mask)
    return np.asarray((rows[:, : len(packed)] & packed).any(axis=1))


def _totals(labels: np.ndarray, counts: np.ndarray) -> list[tuple[int, int]]:
    """Each label with the sum of its counts. np.bincount would add them as floats, and round above 2^53."""
    distinct, inverse = np.unique(labels, return_inverse=True)
    totals = np.zeros(len(distinct), dtype=np.uint64)
    np.add.at(totals, inverse, counts)
    return list(zip(distinct.tolist(), totals.tolist(), strict=True))
