"""Counts discards and errors, with no row for any shot."""

import dataclasses
import math
import time
from collections.abc import Iterator

import numpy as np
import sinter

from tusq_ftqc._circuit.operations import Rotation, instructions_of
from tusq_ftqc._circuit.passes.proxy import has_readout, with_ideal_round_alike, with_rotations_as_noise
from tusq_ftqc._compile.request import Goal, Request, Run, Source
from tusq_ftqc._count.infidelity import Infidelity
from tusq_ftqc._count.scoring import Rules, Score, Scorer, decode_distinct
from tusq_ftqc._decode.decoders import APPROXIMATE_GAPS, PERFECTIONIST, compile_decoder, needs_edges, needs_model
from tusq_ftqc._decode.model import check_size, decomposed_where_kept, is_proxy_model, proxy_model
from tusq_ftqc._run.runner import Runner, Stream, flipped_without_noise, warn_if_out_of_tries
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._support.arguments import warn, whole_number
from tusq_ftqc._support.bits import bits_of
from tusq_ftqc._support.lower_bounds import LADDER_DRAWS, is_lower_bound

OPERATION_COUNTS = ("naive_ops", "ideal_ops", "cached_ops")
OUT_OF_TRIES, DIRECT = "out_of_tries", "direct shots"
_PROBED_SYNDROMES = 16
# For the check that the observables are certain without noise.
_NOISELESS_SHOTS, _NOISELESS_SECONDS = 10**12, 0.02


@dataclasses.dataclass(frozen=True)
class Effort:
    """What earlier batches of weighted draws say of how many a shot needs."""

    errors: float = 0.0
    # That the errors would have had with the draws that the pilot foresaw, and the largest part of it from one draw.
    variance: float = 0.0
    largest_part: float = 0.0

    def __add__(self, other: "Effort") -> "Effort":
        largest_part = max(self.largest_part, other.largest_part)
        return Effort(self.errors + other.errors, self.variance + other.variance, largest_part)

    @property
    def factor(self) -> float:
        """On those draws, so that the errors vary no more than a count.

        One heavy draw changes nothing. It may be mere luck, and more shots make up for it sooner than dearer ones do.
        """
        return max(1.0, (self.variance - self.largest_part) / (self.errors + 1))


@dataclasses.dataclass(frozen=True)
class Batch:
    stats: sinter.AnonTaskStats
    # As in the native Counts.
    nominal_seconds: float
    # Whether it is known that a larger batch would merge no more.
    is_linear: bool = False
    effort: Effort = Effort()


class Counting:
    """A circuit and a decoder, compiled."""

    def __init__(self, source: Source, rules: Rules, settings: Settings, goal: Goal = Goal.COUNTS) -> None:
        self.source, outputs = source, source.outputs
        if isinstance(rules.decoder, str) and rules.decoder == PERFECTIONIST:
            rules = dataclasses.replace(rules, postselected_detectors=outputs.detectors)
        postselected = with_ideal_round_alike(rules.postselected_detectors, source.operations)
        rules = dataclasses.replace(rules, postselected_detectors=postselected)
        self.model = self.decoder = self.scorer = None
        self.infidelity = _infidelity_of(source, rules)
        reference = Run.REFERENCE
        if needs_model(rules.decoder):
            self.model = proxy_model(source.operations) if rules.model is None else rules.model
            if needs_edges(rules.decoder) and (rules.model is None or rules.is_model_derived):
                self.model = decomposed_where_kept(self.model, source.operations, rules.postselected_detectors)
            check_size(self.model, outputs.num_detectors, outputs.num_observables)
            self.decoded_model = self.infidelity.extended(self.model) if self.infidelity else self.model
            self.decoder = compile_decoder(
                rules.decoder, self.decoded_model, rules.postselected_detectors, outputs.num_observables
            )
            if self.decoder.bounds_gaps:
                warn(
                    "Loops of errors flip an observable, so each gap is taken from the lightest flipping cycle. That "
                    "can be more than the exact gap. The rates are right for postselection on these gaps."
                )
            postselected = rules.postselected_detectors | self.decoder.postselected
            rules = dataclasses.replace(rules, postselected_detectors=postselected)
            # The proxy's model takes the rotations for errors, so the flips that it decodes must too.
            has_rotations = any(
                isinstance(op, Rotation) and op.kind != "T" and not op.is_readout
                for op in instructions_of(source.operations)
            )
            if has_rotations and (
                rules.model is None or rules.is_model_derived or is_proxy_model(rules.model, source.operations)
            ):
                reference = Run.PROXY_REFERENCE

        self.rules, self.reference = rules, reference
        request = Request(
            goal if self.decoder else Goal.COUNTS,
            reference=None if rules.raw else reference,
            with_probes=bool(self.infidelity),
            with_tries=True,
        )
        has_scorer = (
            self.decoder or self.infidelity or rules.count_detection_events or rules.count_observable_error_combos
        )
        if not has_scorer:
            postselected = rules.postselected_detectors | outputs.of_observables(rules.postselected_observables)
            request = dataclasses.replace(request, postselected=postselected, reported=outputs.observables)
        elif not rules.count_detection_events:
            unread = self.decoder.unread if self.decoder else outputs.detectors
            request = dataclasses.replace(request, postselected=rules.postselected_detectors, blank=unread)
        self.runner = Runner(self.infidelity.source if self.infidelity else source, request, settings)
        if has_scorer:
            self.scorer = Scorer(rules, self.decoder, self.runner.outputs, self.infidelity)
        # Whether the proxy's reference run is used, and differs from the circuit's.
        self.has_moved_reference = reference == Run.PROXY_REFERENCE and bool(self.runner.disputed)
        self.settings, self._may_be_random = settings, self.runner.observes_outcomes and not self.infidelity
        self.runner.warn_if_guessed()
        if self.runner.disputed and not self.has_moved_reference:
            self.runner.warn_if_disputed()
            self._may_be_random = False

    def warn_if_random(self) -> None:
        """Only once. It compiles the circuit again, without noise, so it is left until a rate needs it."""
        if not self._may_be_random:
            return
        source, settings, self._may_be_random = self.source, self.settings, False
        if self.reference == Run.PROXY_REFERENCE:
            source = source.with_operations(with_rotations_as_noise(source.operations))
        postselected = self.rules.postselected_detectors | source.outputs.of_observables(
            self.rules.postselected_observables
        )
        request = Request(Goal.COUNTS, postselected, source.outputs.observables)
        if random := flipped_without_noise(source, settings, _NOISELESS_SHOTS, _NOISELESS_SECONDS, request):
            cause = (
                "If it reads a magic state, count the infidelity: pass --infidelity, or call with_infidelity_readout()."
            )
            if source.sizes.is_adaptive:
                cause = (
                    "An observable has one reference value for all paths, so what a block adds to it must be 0 "
                    "without noise, or be made up for on the other paths."
                )
            warn(
                f"Observable {next(bits_of(random))} is random without noise, so its flips are not all errors. {cause} "
                "If rotations are the errors, pass rotations_as_noise=True (--rotations_as_noise)."
            )

    def marks(self, shots: int) -> dict[str, int]:
        """The custom counts that name an approximation of the decoder's."""
        return {APPROXIMATE_GAPS: shots} if self.decoder and self.decoder.bounds_gaps else {}

    def describe(self) -> str | None:
        """The method and why it was chosen, if there was a choice."""
        return None

    def aim_at(self, shots: float | None, errors: float | None) -> None:
        """Gets ready for a run that will stop at either number."""

    def batch_sizes(self, shots: int) -> Iterator[int]:
        """For a count of that many shots."""
        yield shots

    def first_shots(self) -> int:
        """So few that they take no time to speak of."""
        return 16

    def most_useful_shots(self) -> int:
        """A larger batch would cost no less for each shot."""
        return 1 << 200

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

    def run(
        self, shots: int, streams: Iterator[Stream], with_operation_counts: bool = False, effort: float = 1
    ) -> Batch:
        """The effort is an Effort's factor, which direct shots do not need."""
        score, start = Score(), time.monotonic()
        for size, counts, loss in self.runner.count_in_parts(shots, streams, bool(self.scorer)):
            if loss:
                # Whole numbers that add up over batches: divide the last two by the first.
                truncated = math.ceil(size * 1e9 * round(loss.truncated_weight, 18))
                score.custom_counts.update(
                    approximate_shots=size, resampled_shots=counts.resampled, truncated_ppb=truncated
                )
            score.nominal_seconds += counts.nominal_seconds
            score.custom_counts.update({"tries": counts.tries, OUT_OF_TRIES: counts.out_of_tries})
            if with_operation_counts:
                score.custom_counts.update({name: getattr(counts.walk, name) for name in OPERATION_COUNTS})
            if self.scorer:
                self.scorer.add(counts.histogram, score, streams)
            else:
                score.kept += counts.kept
                score.errors += counts.flipped
        score.custom_counts.update(self.marks(shots))
        stats = sinter.AnonTaskStats(
            shots=shots,
            errors=score.errors,
            discards=shots - score.kept,
            seconds=time.monotonic() - start,
            custom_counts=+score.custom_counts,
        )
        return Batch(stats, score.nominal_seconds)


def _infidelity_of(source: Source, rules: Rules) -> Infidelity | None:
    """With no decoder, the circuit's readout is enough."""
    if not (needs_model(rules.decoder) or rules.splits_infidelity) or not has_readout(source.operations):
        return None
    infidelity = Infidelity(source)
    if rules.raw or any(rules.postselected_observables >> index & 1 for index in infidelity.observables):
        raise ValueError("A decoded infidelity can be neither raw nor postselected. Leave that out, or the decoder.")
    return infidelity


class CompiledCounter:
    """Counts discarded shots and logical errors. `Circuit.compile_counter` makes one."""

    def __init__(self, counting: Counting, seed: int | None) -> None:
        self._counting = counting
        self._streams, self._effort, self._num_shots = random_streams(seed), Effort(), 0

    @property
    def method(self) -> str:
        """How the shots are drawn, and with `rare=True` why.

        Example:
            >>> Circuit("M(0.25) 0\\nOBSERVABLE_INCLUDE(0) rec[-1]").compile_counter().method
            'direct shots'
        """
        return self._counting.describe() or DIRECT

    def count(self, shots: int) -> sinter.AnonTaskStats:
        """Runs independent shots. One large call is much faster than many small ones.

        Returns:
            `discards` counts the shots in which a postselected detector fired, and `errors` the other shots in which
            the decoder got any observable wrong. With no decoder, that is any observable that flipped.
            With `rare=True` the shots are equivalent shots, and `custom_counts` has the errors' variance.
            With SELECT blocks it has "tries", added up over them, and "out_of_tries": the shots that were discarded
            because they reached a limit.

        Example:
            >>> stats = Circuit("T 0\\nM(0.25) 0\\nOBSERVABLE_INCLUDE(0) rec[-1]").compile_counter().count(1e12)
            >>> round(stats.errors / stats.shots, 4)
            0.25
        """
        shots, stats = whole_number("shots", shots), sinter.AnonTaskStats()
        self._num_shots += shots
        self._counting.aim_at(self._num_shots, None)
        for size in self._counting.batch_sizes(shots):
            batch = self._counting.run(size, self._streams, effort=self._effort.factor)
            stats, self._effort = stats + batch.stats, self._effort + batch.effort
        warn_if_out_of_tries(stats.custom_counts[OUT_OF_TRIES], stats.shots, "They count as discards.")
        if stats.custom_counts[LADDER_DRAWS] and is_lower_bound(stats, self._counting.rules.decoder):
            warn("This count is only a lower bound, as its few draws may have missed most failures. Count more shots.")
        if stats.errors:
            self._counting.warn_if_random()
        return stats
