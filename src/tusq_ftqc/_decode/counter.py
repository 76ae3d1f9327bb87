"""Counts discards and errors, with no row for any shot."""

import dataclasses
import math
import time
from collections.abc import Iterator

import numpy as np
import sinter

from tusq_ftqc._circuit.operations import Rotation, instructions_of
from tusq_ftqc._compile.lower import Run
from tusq_ftqc._compile.program import Goal, Request, Source
from tusq_ftqc._decode.decoders import PERFECTIONIST, compile_decoder, needs_model
from tusq_ftqc._decode.model import check_size, is_proxy_model, proxy_model
from tusq_ftqc._decode.scoring import Rules, Score, Scorer, decode_distinct
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._support.arguments import whole_number

OPERATION_COUNTS = ("naive_ops", "ideal_ops", "cached_ops")
_PROBED_SYNDROMES = 16


@dataclasses.dataclass(frozen=True)
class Batch:
    stats: sinter.AnonTaskStats
    # As in the native Counts.
    nominal_seconds: float
    # Whether it is known that a larger batch would merge no more.
    is_linear: bool = False


class Counting:
    """A circuit and a decoder, compiled."""

    def __init__(self, source: Source, rules: Rules, settings: Settings, goal: Goal = Goal.COUNTS) -> None:
        self.source, outputs = source, source.outputs
        if isinstance(rules.decoder, str) and rules.decoder == PERFECTIONIST:
            rules = dataclasses.replace(rules, postselected_detectors=outputs.detectors)
        self.model = self.decoder = self.scorer = None
        reference = Run.REFERENCE
        if needs_model(rules.decoder):
            self.model = proxy_model(source.operations) if rules.model is None else rules.model
            check_size(self.model, outputs.num_detectors, outputs.num_observables)
            self.decoder = compile_decoder(
                rules.decoder, self.model, rules.postselected_detectors, outputs.num_observables
            )
            postselected = rules.postselected_detectors | self.decoder.postselected
            rules = dataclasses.replace(rules, postselected_detectors=postselected)
            # The proxy's model takes the rotations for errors, so the flips that it decodes must too.
            has_rotations = any(
                isinstance(op, Rotation) and op.kind != "T" for op in instructions_of(source.operations)
            )
            if has_rotations and (rules.model is None or is_proxy_model(rules.model, source.operations)):
                reference = Run.PROXY_REFERENCE

        self.rules, self.reference = rules, reference
        request = Request(goal if self.decoder else Goal.COUNTS, reference=None if rules.raw else reference)
        if self.decoder or rules.count_detection_events or rules.count_observable_error_combos:
            self.scorer = Scorer(rules, self.decoder, outputs)
            if not rules.count_detection_events:
                unread = self.decoder.unread if self.decoder else 0
                request = dataclasses.replace(request, postselected=rules.postselected_detectors, blank=unread)
        else:
            postselected = rules.postselected_detectors | outputs.of_observables(rules.postselected_observables)
            request = dataclasses.replace(request, postselected=postselected, reported=outputs.observables)
        self.runner = Runner(source, request, settings)
        # Whether the proxy's reference run is used, and differs from the circuit's.
        self.has_moved_reference = reference == Run.PROXY_REFERENCE and bool(self.runner.disputed)
        if not self.has_moved_reference:
            self.runner.warn_if_disputed()

    def first_shots(self) -> int:
        """So few that they take no time to speak of."""
        return 16

    def decoder_is_random(self) -> bool:
        """Tries it on the circuit's commonest syndromes, which are the same each time."""
        if self.decoder and self.decoder.is_random is None:
            shots, stream = 16, next(random_streams(0))
            while len(rows := self.runner.count(shots, stream, True)[0].histogram) < _PROBED_SYNDROMES and shots < 1e9:
                shots *= 4
            syndromes, _, counts = self.runner.outputs.split(rows[np.argsort(rows[:, -1])[-_PROBED_SYNDROMES:]])
            if len(counts):
                decode_distinct(self.decoder, syndromes, np.clip(counts, 32, 4096))
        return bool(self.decoder and self.decoder.is_random)

    def run(self, shots: int, streams: Iterator[Stream], with_operation_counts: bool = False) -> Batch:
        score, start = Score(), time.monotonic()
        for size, counts, loss in self.runner.count_in_parts(shots, streams, bool(self.scorer)):
            if loss:
                # Whole numbers that add up over batches: divide the last two by the first.
                truncated = math.ceil(size * 1e9 * round(loss.truncated_weight, 18))
                score.custom_counts.update(
                    approximate_shots=size, resampled_shots=counts.resampled, truncated_ppb=truncated
                )
            score.nominal_seconds += counts.nominal_seconds
            if with_operation_counts:
                score.custom_counts.update({name: getattr(counts.walk, name) for name in OPERATION_COUNTS})
            if self.scorer:
                self.scorer.add(counts.histogram, score)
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

    def __init__(self, counting: Counting, seed: int | None) -> None:
        self._counting = counting
        self._streams = random_streams(seed)

    def count(self, shots: int) -> sinter.AnonTaskStats:
        """Runs independent shots. One large call is much faster than many small ones.

        Returns:
            `discards` counts the shots in which a postselected detector fired, and `errors` the other shots in which
            the decoder got any observable wrong. With no decoder, that is any observable that flipped.
            With `rare=True` the shots are equivalent shots. They are fewer than asked for if a heavy draw would
            otherwise make a binomial interval too narrow, and `custom_counts` has "rare_lower_bound" if in doubt.
        """
        return self._counting.run(whole_number("shots", shots), self._streams).stats
