"""Counts in equivalent shots: as many ordinary shots as would give the same precision."""

import collections
import dataclasses
import math
import time
from collections.abc import Callable, Iterator

import numpy as np
import sinter

from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._count.counter import DIRECT, Batch, Counting, Effort
from tusq_ftqc._count.scoring import Rules
from tusq_ftqc._rare import custom_counts, tuning
from tusq_ftqc._rare.estimator import as_row, in_errors
from tusq_ftqc._rare.method import LADDER, Method
from tusq_ftqc._rare.obstacles import noise_without_faults
from tusq_ftqc._rare.plan import Plan
from tusq_ftqc._rare.shots import Judge
from tusq_ftqc._rare.tallies import TallyCost
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import MOST_SHOTS_A_CALL, Settings, random_streams
from tusq_ftqc._support.arguments import warn
from tusq_ftqc._support.lower_bounds import DRAWS, LADDER_DRAWS

_SAMPLE_DIRECTLY = "Sample it directly: use `tusq collect` without --rare, or compile_counter without rare=True."


def compile_counting(source: Source, rules: Rules, settings: Settings) -> Counting:
    return (RareCounting if rules.rare else Counting)(source, rules, settings)


class RareCounting(Counting):
    """A circuit and a decoder, compiled for weighted draws where those beat direct shots.

    Attributes:
        method: None if the draws were not set up. With Goal.RARE_EXPLAINED they are, if the noise has faults.
        plan: None if the shots are sampled directly.
        reason: Why the `method_name` was chosen.
        obstacle: Why there can be no weighted draws, if that is known.
    """

    def __init__(
        self,
        source: Source,
        rules: Rules,
        settings: Settings,
        goal: Goal = Goal.RARE,
        begin_step: Callable[[str], object] = lambda _: None,
        on_decoded: Callable[[int], None] | None = None,
    ) -> None:
        if rules.count_detection_events or rules.count_observable_error_combos or rules.raw:
            raise ValueError(f"Rare rows count only errors and discards, from the reference run. {_SAMPLE_DIRECTLY}")
        if settings.approximations() or settings.state.backend == "mps":
            raise ValueError("Rare failures are the first that a lossy setting or an MPS loses. Leave one of them out.")
        super().__init__(source, rules, settings, goal)
        self.method: Method | None = None
        self.obstacle: str | None = None
        self._aim = 0.0
        self.is_direct, self.is_common, self.reason = True, True, "there is nothing to decode, so shots merge"
        if self.decoder and source.sizes.observables:
            self.decoder.on_decoded = on_decoded
            begin_step("trying direct shots")
            self._choose(goal == Goal.RARE_EXPLAINED, begin_step)

    def _choose(self, is_explained: bool, begin_step: Callable[[str], object]) -> None:
        assert self.decoder
        # A task's strong id depends on this trial, so it is the same in every run.
        trial_streams, has_gap = random_streams(0, "pilot"), self.decoder.has_gap
        direct = self._try_direct(tuning.DIRECT_SECONDS, trial_streams)
        errors, shots = direct.stats.errors, direct.stats.shots
        self.is_common = errors >= tuning.COMMON_ERRORS or errors >= max(4, tuning.COMMON_RATE * shots)
        self.is_common &= not has_gap or shots >= tuning.SHOTS_FOR_HIGH_GAPS
        self.reason = "a trial of them saw enough errors"
        if self.is_common and not is_explained:
            return
        if not (cause := noise_without_faults(self.runner, self.source, self.settings)):
            self.method = Method(self, random_streams(self.settings.seed, "weighted pilot"), begin_step)
        elif not (errors or is_explained or self._try_direct(tuning.LAST_RESORT_SECONDS, trial_streams).stats.errors):
            raise ValueError(f"A trial of direct shots saw no error, and {cause}. {_SAMPLE_DIRECTLY}")
        method = self.method
        self.obstacle = method.reason if method and not method.plan else cause
        if self.is_common:
            return
        if not (method and method.plan):
            self.reason = str(self.obstacle)
            if method and method.table.least_kept and not errors and shots < MOST_SHOTS_A_CALL:
                warn("No shot made this decoder fail, even with the noise raised, so the shots are sampled directly.")
            return
        direct_seconds_a_shot = direct.nominal_seconds / max(1, shots - direct.stats.discards)
        is_faster = tuning.LEAST_GAIN * tuning.MARGIN * method.plan.seconds_a_shot < direct_seconds_a_shot
        if method.shortfall and errors:
            self.reason = f"weighted draws would give only a lower bound, as {method.shortfall}"
        # Only chains reach the high gaps.
        elif is_faster or (has_gap and method.name != LADDER):
            self._use(method, method.plan, trial_streams)
        else:
            self.reason = "weighted draws would be little faster"

    def _use(self, method: Method, plan: Plan, trial_streams: Iterator[Stream]) -> None:
        if plan.rate < tuning.LEAST_RATE:
            raise ValueError(f"The rate is below {tuning.LEAST_RATE:g}, which is too small to hold. Raise the noise.")
        if method.shortfall:
            warn(f"The rate is only a lower bound, as {method.shortfall}.")
        self.is_direct, self.reason, self._acceptance = False, method.reason, None
        if method.has_stages:
            request = Request(Goal.COUNTS, self.rules.postselected_detectors, 0, self.reference)
            self._acceptance = Runner(self.source, request, self.settings)
            self._acceptance_cost = TallyCost.measure(
                lambda shots: self._count_kept(shots, trial_streams), tuning.DIRECT_SECONDS
            )

    def _try_direct(self, nominal_seconds: float, streams: Iterator[Stream]) -> Batch:
        """On one thread, so that it is the same on any machine."""
        assert self.decoder
        shots, nominal_seconds, threads = 100, nominal_seconds / self._decoder_cost, self.runner.threads
        self.runner.use_share(threads=1)
        # No result counts the trial, so it need not keep asking whether the decoder is random.
        is_random = self.decoder_is_random()
        self.decoder.is_random, as_known = is_random, self.decoder.is_random
        while True:
            batch = super().run(shots, streams)
            if batch.nominal_seconds > nominal_seconds / 3 or shots == MOST_SHOTS_A_CALL:
                break
            growth = min(1000, nominal_seconds / max(batch.nominal_seconds, 1e-9))
            shots = min(MOST_SHOTS_A_CALL, int(shots * growth))
        self.decoder.is_random = as_known
        self.runner.use_share(threads)
        return batch

    @property
    def _decoder_cost(self) -> float:
        return 1 if self.decoder and self.decoder.graph else tuning.UNKNOWN_DECODER_COST

    @property
    def plan(self) -> Plan | None:
        return self.method.plan if self.method and not self.is_direct else None

    @property
    def method_name(self) -> str:
        return self.method.name if self.method and self.plan else DIRECT

    def describe(self) -> str:
        return f"{self.method_name}, as {self.reason}"

    def aim_at(self, shots: float | None, errors: float | None) -> None:
        if not (self.method and (plan := self.plan)):
            return
        first_rate = self.method.first_rate
        errors = min(
            tuning.MOST_AIMED_ERRORS, errors or math.inf, (shots or math.inf) * self._kept_share() * first_rate
        )
        if errors > self._aim:
            self._aim = 2 * errors
            self.method.search_for(errors / plan.rate * self._seconds_a_kept_shot())

    @property
    def linking_seconds(self) -> float:
        """The nominal time that every sub-batch takes to link the circuit's own faults, before its first draw."""
        return self.method.proposal.own_seconds if self.method and self.plan and self.method.tally_cost else 0.0

    def _surplus(self) -> float:
        """The draws, over those that the pilot foresaw. More draws also make up for the variance of the tallies."""
        return tuning.MARGIN * (1 + tuning.TALLY_SHARE if self.method and self.method.tally_cost else 1)

    def _seconds_a_kept_shot(self) -> float:
        assert self.plan
        return self._surplus() * self.plan.seconds_a_shot

    def _kept_share(self) -> float:
        return max(1.0, self._acceptance_cost.kept) / self._acceptance_cost.shots if self._acceptance else 1.0

    def first_shots(self) -> int:
        if not (plan := self.plan):
            return super().first_shots()
        # A ladder's draws take their usual time only if a few of them fail.
        kept = super().first_shots() / plan.planted_a_shot
        if plan.ladder:
            kept = super().first_shots() / 4 / plan.ladder.descent.roots_a_draw / plan.climbed_a_shot
        kept = max(kept, tuning.FIRST_LINKINGS * self.linking_seconds / plan.seconds_a_shot)
        return math.ceil(kept / self._surplus() / self._kept_share())

    def batch_sizes(self, shots: int) -> Iterator[int]:
        """They grow, so that a heavy draw in an early one gets the later ones more draws."""
        done, first = 0, shots
        if self.plan:
            an_error = 1 / self.plan.rate
            first = math.ceil(min(max(shots / 8, an_error), tuning.FIRST_ERRORS * an_error))
        while done < shots:
            left = shots - done
            size = min(left, max(done // 2, first))
            done += size
            yield size

    def most_useful_shots(self) -> int:
        return max(1, int(self._most_shots_a_sub_batch())) if self.plan else super().most_useful_shots()

    def _tallied_a_shot(self) -> float:
        assert self.method and self.plan
        return self.plan.tallied_a_shot(self.method.table) / tuning.TALLY_SHARE

    def _most_shots_a_sub_batch(self) -> float:
        assert self.method
        seconds = max(tuning.SUB_BATCH_SECONDS, tuning.SUB_BATCH_LINKINGS * self.method.proposal.own_seconds)
        shots = seconds / self._seconds_a_kept_shot() / self._kept_share()
        if cost := self.method.tally_cost:
            return min(shots, cost.shots_in(tuning.MOST_TALLY_SECONDS) / max(self._tallied_a_shot(), 1e-300))
        return shots

    def run(
        self, shots: int, streams: Iterator[Stream], with_operation_counts: bool = False, effort: float = 1
    ) -> Batch:
        """Counts equivalent shots. Their draws are fixed before the first is made."""
        if not self.plan:
            return self._run_direct(shots, streams)
        start, total, seconds = time.monotonic(), sinter.AnonTaskStats(), 0.0
        learnt = Effort()
        num_sub_batches = math.ceil(shots * effort / self._most_shots_a_sub_batch())
        for index in range(num_sub_batches):
            if size := (shots + index) // num_sub_batches:
                batch = self._run_sub_batch(size, effort, streams)
                total, seconds, learnt = total + batch.stats, seconds + batch.nominal_seconds, learnt + batch.effort
        seconds *= self._decoder_cost
        stats = dataclasses.replace(total, seconds=time.monotonic() - start)
        return Batch(stats, seconds, is_linear=True, effort=learnt)

    def _run_direct(self, shots: int, streams: Iterator[Stream]) -> Batch:
        batch = super().run(shots, streams)
        batch.stats.custom_counts.update(+collections.Counter({custom_counts.SHOTS: shots}))
        if batch.stats.errors and not (self.decoder and self.decoder.has_gap):
            errors = np.array([float(batch.stats.errors)])
            batch.stats.custom_counts.update(custom_counts.weight_counts(np.zeros(1, dtype=int), errors, errors))
        return batch

    def _count_kept(self, shots: int, streams: Iterator[Stream]) -> tuple[float, int]:
        assert self._acceptance
        self._acceptance.use_share(self.runner.threads)
        counts, _ = self._acceptance.count(shots, next(streams))
        return counts.nominal_seconds, counts.kept

    def _run_sub_batch(self, shots: int, effort: float, streams: Iterator[Stream]) -> Batch:
        """One tally of the stages, and the draws from it."""
        method, plan = self.method, self.plan
        assert method and plan and self.scorer
        kept, seconds = shots, shots * self._kept_share() * self._seconds_a_kept_shot() * effort
        if self._acceptance:
            # The discards are counted as ever, in all the shots or in as many as the draws' time allows.
            counted = min(shots, self._acceptance_cost.shots_in(seconds))
            counting_seconds, kept = self._count_kept(counted, streams)
            kept, seconds = kept * shots // counted, seconds + counting_seconds
        table, proposal, neighbours = method.table, method.proposal, method.neighbours
        if cost := method.tally_cost:
            affordable = cost.shots_in(min(seconds / 2, tuning.MOST_TALLY_SECONDS))
            needed = math.ceil(shots * effort * self._tallied_a_shot())
            table = method.new_table(min(MOST_SHOTS_A_CALL, max(affordable, needed)), streams)
            proposal = method.proposal_for(table, streams)
            neighbours = method.neighbours_in(table) if plan.ladder else neighbours
            seconds += max(0.0, table.tally_seconds + proposal.stage_seconds - cost.nominal_seconds)

        judge = Judge(table, self.runner, self.scorer, streams)
        planted, parts = plan.draw(kept * self._surplus() * effort, judge, proposal, neighbours)
        discarded = planted.discard_weights * (kept / planted.failures.num_draws)
        labels = self.infidelity.labels if self.infidelity else None
        errors = in_errors(parts, kept)
        stats = as_row(errors, shots, kept, discarded, table.tally_counts, labels, judge.rng)
        counts = stats.custom_counts
        counts[DRAWS] = sum(part.num_draws for part in parts)
        if plan.ladder:
            counts[LADDER_DRAWS] = parts[1].num_draws
        if self.scorer.has_gap:
            counts.update(custom_counts.kept_counts(planted.plain_gaps))
        if method.tally_cost:
            counts[custom_counts.TALLIED] = int(table.least_kept)
        counts.update(method.doubts(shots) | self.marks(shots))
        total, variance = custom_counts.weight_sums(stats)
        largest_part = float(errors.totals().max(initial=0)) ** 2
        return Batch(stats, seconds, effort=Effort(total, variance / tuning.MARGIN * effort, largest_part * effort))
