"""Turns a histogram of detectors and observables into discards and errors."""

import collections
import dataclasses
import math
from collections.abc import Iterator

import numpy as np
import sinter
import stim

from tusq_ftqc._compile.request import Outputs
from tusq_ftqc._count.infidelity import Infidelity
from tusq_ftqc._decode.decoders import VACUOUS, CompiledDecoder
from tusq_ftqc._run.runner import Stream
from tusq_ftqc._support.bits import to_bytes

_BITS_IN_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype=np.uint8)
# Of syndromes that are written out for each shot at a time.
_UNMERGED_BYTES = 1 << 22
_MOST_EXTRA_DECODES = 30_000
# Before a Pauli, in the custom count of the errors in which the output had it.
INFIDELITY_PART = "infidelity_"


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
    # Make weighted draws, and count equivalent shots.
    rare: bool = False
    count_detection_events: bool = False
    count_observable_error_combos: bool = False
    # Count the parts of an infidelity even with no decoder, where a readout alone would be faster.
    splits_infidelity: bool = False
    # The model is that of the circuit's proxy at another noise.
    is_model_derived: bool = False


@dataclasses.dataclass
class Score:
    kept: int = 0
    errors: int = 0
    custom_counts: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    # As in the native Counts.
    nominal_seconds: float = 0.0


@dataclasses.dataclass(frozen=True)
class Verdicts:
    """What the decoder made of a histogram's rows. A row can come several times if its verdict is random."""

    # Which row each entry is about, and for how many of its shots.
    indices: np.ndarray
    counts: np.ndarray
    kept: np.ndarray
    # The bit-packed observables that the decoder got wrong.
    mistakes: np.ndarray
    gaps: np.ndarray | None
    nominal_seconds: float
    # With an infidelity: the index of each row's error among its labels.
    kinds: np.ndarray | None = None

    @property
    def wrong(self) -> np.ndarray:
        return np.asarray(self.kept & self.mistakes.any(axis=1))


class Scorer:
    """Applies the rules to histograms."""

    def __init__(
        self, rules: Rules, decoder: CompiledDecoder | None, outputs: Outputs, infidelity: Infidelity | None
    ) -> None:
        self._rules, self._decoder, self._outputs, self.infidelity = rules, decoder, outputs, infidelity
        self.has_gap = bool(decoder and decoder.has_gap)

    def add(self, histogram: np.ndarray, score: Score, streams: Iterator[Stream]) -> None:
        rules, num_observables = self._rules, self._outputs.num_observables
        if rules.count_detection_events:
            syndromes, _, counts = self._outputs.split(histogram)
            events = _BITS_IN_BYTE[syndromes].sum(axis=1, dtype=np.int64)
            score.custom_counts["detection_events"] += sum(n * shots for n, shots in _totals(events, counts))
            score.custom_counts["detectors_checked"] += self._outputs.num_detectors * int(counts.sum())
            # The engine kept these shots so that their events could be counted.
            histogram = histogram[~_any_of(syndromes, rules.postselected_detectors)]

        for verdicts in self.judge(histogram, streams):
            kept, wrong, gaps, counts = verdicts.kept, verdicts.wrong, verdicts.gaps, verdicts.counts
            score.kept += int(counts[kept].sum())
            score.errors += int(counts[wrong].sum())
            score.nominal_seconds += verdicts.nominal_seconds
            for letter, chosen in (("C", kept & ~wrong), ("E", wrong)):
                if gaps is not None:
                    score.custom_counts.update({f"{letter}{g}": n for g, n in _totals(gaps[chosen], counts[chosen])})
            if self.infidelity and verdicts.kinds is not None:
                for kind, shots in _totals(verdicts.kinds[wrong], counts[wrong]):
                    score.custom_counts[INFIDELITY_PART + self.infidelity.labels[kind]] += shots
            if rules.count_observable_error_combos:
                bits = np.unpackbits(verdicts.mistakes[wrong], axis=1, count=num_observables, bitorder="little")
                names = np.where(bits, b"E", b"_").view(f"S{max(1, num_observables)}").ravel().astype(str)
                score.custom_counts.update({f"obs_mistake_mask={name}": n for name, n in _totals(names, counts[wrong])})

    def judge(self, histogram: np.ndarray, streams: Iterator[Stream], with_gaps: bool = True) -> Iterator[Verdicts]:
        """Decodes the rows, in none of which a postselected detector may have fired."""
        syndromes, flips, counts = self._outputs.split(histogram)
        if not len(counts):
            return
        for indices, shots, predictions, gaps in self._predictions(syndromes, counts, with_gaps):
            mistakes = predictions[:, :-1].copy()
            mistakes[:, : flips.shape[1]] ^= flips[indices]
            kept = (predictions[:, -1] == 0) & ~_any_of(mistakes, self._rules.postselected_observables)
            seconds_for_all = _decoding_seconds(syndromes, gaps is not None) if self._decoder else 0.0
            seconds = seconds_for_all * len(indices) / len(syndromes)
            verdicts = Verdicts(indices, shots, kept, mistakes, gaps, seconds)
            yield self._by_infidelity(verdicts, histogram, next(streams)) if self.infidelity else verdicts

    def gaps_of(self, histogram: np.ndarray) -> tuple[np.ndarray, float]:
        """Each row's gap, which is 0 if the decoder has none, and the nominal seconds that they took."""
        if not (self._decoder and self._decoder.has_gap and len(histogram)):
            return np.zeros(len(histogram), dtype=int), 0.0
        syndromes = self._outputs.split(histogram)[0]
        return np.asarray(self._decoder.decode(syndromes)[1]), _decoding_seconds(syndromes, True)

    def _by_infidelity(self, verdicts: Verdicts, histogram: np.ndarray, stream: Stream) -> Verdicts:
        """Splits each row's shots as an ideal measurement would. A wrong output is a mistake in all its observables."""
        assert self.infidelity
        mistakes = np.unpackbits(verdicts.mistakes, axis=1, count=self.infidelity.num_predicted, bitorder="little")
        chances, kinds = self.infidelity.of_shots(mistakes, self._outputs.probe_values(histogram[verdicts.indices])[0])
        wrong = np.random.default_rng(list(stream)).binomial(verdicts.counts.astype(np.int64), chances)
        # Each entry becomes one for its right shots and one for its wrong shots. Those with no shot are dropped.
        counts = np.concatenate([verdicts.counts - wrong.astype(np.uint64), wrong.astype(np.uint64)])
        is_wrong, chosen = np.divmod(np.flatnonzero(counts), len(wrong))
        mistakes = mistakes[chosen, : self._outputs.num_observables]
        mistakes[:, self.infidelity.observables] = is_wrong[:, None]
        return Verdicts(
            indices=verdicts.indices[chosen],
            counts=counts[counts > 0],
            kept=verdicts.kept[chosen],
            mistakes=np.packbits(mistakes, axis=1, bitorder="little"),
            gaps=None if verdicts.gaps is None else verdicts.gaps[chosen],
            nominal_seconds=verdicts.nominal_seconds,
            kinds=kinds[chosen],
        )

    def _predictions(
        self, syndromes: np.ndarray, counts: np.ndarray, with_gaps: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]]:
        """Rows' indices and shots, with their predictions and gaps. A random decoder is asked for each shot."""
        indices, decoder = np.arange(len(counts)), self._decoder
        if not decoder:
            width = (self._outputs.num_observables + 7) // 8 + 1
            yield indices, counts, np.zeros((len(indices), width), np.uint8), None
            return
        if not decoder.is_random:
            merged = decode_distinct(decoder, syndromes, counts, with_gaps)
            # That call may have found out that it is random.
            if not decoder.is_random:
                yield indices, counts, *merged
                return
        ends, size = np.cumsum(counts), 1 + _UNMERGED_BYTES // (8 + syndromes.shape[1])
        for first in range(0, int(ends[-1]), size):
            shot_numbers = np.arange(first, min(first + size, int(ends[-1])), dtype=np.uint64)
            indices = np.searchsorted(ends, shot_numbers, "right")
            yield indices, np.ones(len(indices), dtype=np.uint64), *decoder.decode(syndromes[indices])


def decode_distinct(
    decoder: CompiledDecoder, syndromes: np.ndarray, counts: np.ndarray, with_gaps: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    """Gives equal syndromes one answer. If that may be wrong for this decoder, it asks again to find out."""
    shots, inverse = int(counts.sum()), np.arange(len(counts))
    # Rows that differ only in their observables share a syndrome. Sorting to find them pays if rows repeat.
    if 2 * len(counts) <= shots and syndromes.shape[1]:
        as_records = np.ascontiguousarray(syndromes).view(f"V{syndromes.shape[1]}").ravel()
        _, firsts, inverse = np.unique(as_records, return_index=True, return_inverse=True)
        syndromes, counts = syndromes[firsts], np.bincount(inverse, counts.astype(float))
    predictions, gaps = decoder.decode(syndromes, with_gaps)
    if decoder.is_random is None:
        # A few more times for a syndrome that matters more, and many more for the commonest.
        extra = counts * (min(_MOST_EXTRA_DECODES, 6 * math.sqrt(shots)) / shots)
        repeats = np.minimum(counts - 1, np.ceil(3 * np.log2(counts) + extra)).astype(int)
        again = np.repeat(np.arange(len(counts)), repeats)
        if (decoder.decode(syndromes[again])[0] != predictions[again]).any():
            decoder.is_random = True
    return predictions[inverse], None if gaps is None else gaps[inverse]


def _decoding_seconds(syndromes: np.ndarray, with_gaps: bool) -> float:
    return 0.3e-6 * float(len(syndromes) + np.count_nonzero(syndromes)) * (30 if with_gaps else 1)


def _any_of(rows: np.ndarray, mask: int) -> np.ndarray:
    packed = np.frombuffer(to_bytes(mask), dtype=np.uint8)
    return np.asarray((rows[:, : len(packed)] & packed).any(axis=1))


def _totals(labels: np.ndarray, counts: np.ndarray) -> list[tuple[int, int]]:
    """Each label with the sum of its counts. np.bincount would add them as floats, and round above 2^53."""
    distinct, inverse = np.unique(labels, return_inverse=True)
    totals = np.zeros(len(distinct), dtype=np.uint64)
    np.add.at(totals, inverse, counts)
    return list(zip(distinct.tolist(), totals.tolist(), strict=True))
