"""Counts discards and errors, with no row for any shot."""

import dataclasses
import math
import time
from collections.abc import Iterator

import sinter

from tusq_ftqc._compile.program import Goal, Request, Source
from tusq_ftqc._decode.decoders import PERFECTIONIST, compile_decoder, needs_model
from tusq_ftqc._decode.model import check_size, proxy_model
from tusq_ftqc._decode.scoring import Rules, Score, Scorer
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import Settings, random_streams, whole_number

OPERATION_COUNTS = ("naive_ops", "ideal_ops", "cached_ops")


@dataclasses.dataclass(frozen=True)
class Batch:
    stats: sinter.AnonTaskStats
    # As in the native Counts.
    nominal_seconds: float


class Counting:
    """A circuit and a decoder, compiled."""

    def __init__(self, source: Source, rules: Rules, settings: Settings) -> None:
        detectors, observables = source.num_detectors, source.num_observables
        if isinstance(rules.decoder, str) and rules.decoder == PERFECTIONIST:
            rules = dataclasses.replace(rules, postselected_detectors=(1 << detectors) - 1)
        self.model = decode = self._scorer = None
        unread = 0
        if needs_model(rules.decoder):
            self.model = proxy_model(source.statements) if rules.model is None else rules.model
            check_size(self.model, detectors, observables)
            decode, unread = compile_decoder(rules.decoder, self.model, rules.postselected_detectors)

        if decode or rules.count_detection_events or rules.count_observable_error_combos:
            self._scorer = Scorer(rules, decode, detectors, observables)
            postselected, blank = (0, 0) if rules.count_detection_events else (rules.postselected_detectors, unread)
            request = Request(Goal.COUNTS, postselected, blank=blank, raw=rules.raw)
        else:
            postselected = rules.postselected_detectors | rules.postselected_observables << detectors
            request = Request(Goal.COUNTS, postselected, reported=-1 << detectors, raw=rules.raw)
        self.runner = Runner(source, request, settings)
        self._histogram_bits = detectors + observables if self._scorer else None

    def run(self, shots: int, streams: Iterator[Stream], with_operation_counts: bool = False) -> Batch:
        score, start = Score(), time.monotonic()
        for size, counts, loss in self.runner.count_in_parts(shots, streams, self._histogram_bits):
            if loss:
                # Whole numbers that add up over batches: divide the last two by the first.
                truncated = math.ceil(size * 1e9 * round(loss.truncated_weight, 18))
                score.custom_counts.update(
                    approximate_shots=size, resampled_shots=counts.resampled, truncated_ppb=truncated
                )
            score.nominal_seconds += counts.nominal_seconds
            if with_operation_counts:
                score.custom_counts.update({name: getattr(counts.walk, name) for name in OPERATION_COUNTS})
            if self._scorer:
                self._scorer.add(counts.histogram, score)
            else:
                score.kept += counts.kept
                score.errors += counts.flipped
        stats = sinter.AnonTaskStats(
            shots=shots,
            errors=score.errors,
            discards=shots - score.kept,
            seconds=time.monotonic() - start,
            custom_counts=+score.custom_counts,
        )
        return Batch(stats, score.nominal_seconds)


class CompiledCounter:
    """Counts discarded shots and logical errors. `Circuit.compile_counter` makes one."""

    def __init__(self, source: Source, rules: Rules, settings: Settings) -> None:
        self._counting = Counting(source, rules, settings)
        self._streams = random_streams(settings.seed)

    def count(self, shots: int) -> sinter.AnonTaskStats:
        """Runs independent shots. One large call is much faster than many small ones.

        Returns:
            `discards` counts the shots in which a postselected detector fired, and `errors` the other shots in which
            the decoder got any observable wrong. With no decoder, that is any observable that flipped.
        """
        return self._counting.run(whole_number("shots", shots), self._streams).stats
