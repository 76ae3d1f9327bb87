"""Counts in equivalent shots: as many ordinary shots as would give the same precision."""

import collections
import dataclasses
import math
import time
from collections.abc import Iterator

import numpy as np
import sinter

from tusq_ftqc import _core
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._count.counter import Batch, Counting
from tusq_ftqc._count.scoring import Rules
from tusq_ftqc._decode.decoders import CompiledDecoder
from tusq_ftqc._decode.graph import MatchingGraph
from tusq_ftqc._rare import custom_counts
from tusq_ftqc._rare.audit import audited_weights, misses_failures
from tusq_ftqc._rare.coverage import SAMPLE_DIRECTLY, check_circuit, check_model, planter_for
from tusq_ftqc._rare.drawing import Drawer, Weighed, joined
from tusq_ftqc._rare.pilot import LEAST_FAILURES, Pilot, measure_stages, run_pilot
from tusq_ftqc._rare.small_sets import small_failing_sets
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import MOST_SHOTS_A_CALL, Settings, random_streams
from tusq_ftqc._support.arguments import warn
from tusq_ftqc._support.lower_bounds import DRAWS, LOWER_BOUND, NOT_PLAIN_MATCHING, is_plain_matching

# The nominal time that direct sampling gets to show that failures are common, and the errors or rate that do.
_DIRECT_SECONDS, _COMMON_ERRORS, _COMMON_RATE = 0.01, 100, 0.03
# Of each size, where chains alone may miss failures. An unknown decoder gets fewer, as it may be slow.
_SETS_TO_TRY, _MOST_KNOWN_SETS = 60_000, 5000
_MOST_FAULTS_A_SET = 6
# The pilot's draws a shot and a result's variance are themselves estimates, which are low more often than high.
_MARGIN = 1.25
# The stages' tallies may add this share to a result's variance.
_STAGE_SHARE = 0.25
# A sub-batch is one tally of the stages, and the draws from it. The nominal time of its draws, and the most for its
# tally.
_SUB_BATCH_SECONDS, _MOST_STAGE_SECONDS = 8.0, 16.0
# Or its draws take this many times as long as it takes to link the circuit's own faults, which it does anew.
_SUB_BATCH_LINKINGS = 20
# The least that the pilot and a first batch get, in the same unit.
_PILOT_LINKINGS, _FIRST_LINKINGS = 6, 2
# A silent failure is taken to be at most this many times as likely as the lightest path in the graph.
_MOST_PATHS = 1e4
# In errors squared: a variance this far above the errors is more than chance.
_VARIANCE_SLACK = 25
# How often a sub-batch with such a variance makes more draws.
_MOST_EXTENSIONS = 4
# Of a sub-batch's errors. A heavier draw, or more from outcomes seen once, suggests that others like it were missed.
_HEAVY_SHARE, _HEAVY_ERRORS = 0.3, 30


def compile_counting(source: Source, rules: Rules, settings: Settings) -> Counting:
    return (RareCounting if rules.rare else Counting)(source, rules, settings)


class RareCounting(Counting):
    """A circuit and a decoder, compiled to plant faults where that beats direct sampling."""

    def __init__(
        self, source: Source, rules: Rules, settings: Settings, goal: Goal = Goal.RARE, pilot_seconds: float = math.inf
    ) -> None:
        """The pilot and the audit each get that many seconds, or a few times `linking_seconds` if that is more."""
        if rules.count_detection_events or rules.count_observable_error_combos or rules.raw:
            raise ValueError(f"Planting counts only errors and discards, from the reference run. {SAMPLE_DIRECTLY}")
        if settings.approximations() or settings.state.backend == "mps":
            raise ValueError("Rare failures are the first that a lossy setting or an MPS loses. Leave one of them out.")
        super().__init__(source, rules, settings, goal)
        # Set if there is a graph to plant along, and if planting is better than direct sampling.
        self.proposal: _core.Proposal | None = None
        self.pilot: Pilot | None = None
        self.plants = self.misses_failures = False
        if self.decoder and self.scorer and self.model and source.sizes.observables:
            check_circuit(source, self.runner, settings)
            if not self.decoder.graph:
                check_model(self.model, self.rules.postselected_detectors)
            self.drawer = Drawer(self.runner, self.scorer)
            self._graph = self.decoder.graph or MatchingGraph.from_model(self.decoded_model)
            # The pilot is the same in every run and on every worker, so their equivalent shots can be added up.
            self._streams = random_streams(0, "pilot")
            self._choose_method(self.decoder, pilot_seconds, needs_chains=goal != Goal.RARE)

    def _choose_method(self, decoder: CompiledDecoder, pilot_seconds: float, needs_chains: bool) -> None:
        has_gap, is_matching = decoder.has_gap, bool(decoder.graph)
        direct = self._try_direct()
        errors = direct.stats.errors
        is_common = errors >= _COMMON_ERRORS or errors >= max(4, _COMMON_RATE * direct.stats.shots)
        # Errors at high gaps are rare even where errors are common.
        if has_gap and direct.stats.shots < 1e9:
            is_common = False
        if is_common and not needs_chains:
            return
        self._planter, on_loop = planter_for(
            self._graph, self.runner, self.infidelity.sign_bits() if self.infidelity else {}
        )
        is_too_rare_to_sample = errors < LEAST_FAILURES and direct.stats.shots < MOST_SHOTS_A_CALL
        if on_loop is not None and is_too_rare_to_sample:
            raise ValueError(
                f"Planting needs observables that end on boundaries, but a loop of errors through D{on_loop} flips "
                f"one, as on a torus. {SAMPLE_DIRECTLY}"
            )
        self._stages = measure_stages(self._planter, self.runner, self._streams) if self._planter.has_stages else None
        if self._stages and not self._stages.least_kept:
            return
        self.proposal = self._first_proposal(has_gap)
        pilot_seconds = max(pilot_seconds, _PILOT_LINKINGS * self.linking_seconds)
        if self.proposal.has_stretches or not is_matching:
            self._plant_small_sets(self.proposal, _SETS_TO_TRY if is_matching else _SETS_TO_TRY // 8, pilot_seconds)
        self.pilot = pilot = run_pilot(self.drawer, self.proposal, has_gap, self._streams, pilot_seconds)
        if is_common or on_loop is not None:
            return
        if pilot.effective_failures < LEAST_FAILURES:
            if is_too_rare_to_sample:
                warn("Planted chains of faults hardly ever make this decoder fail, so the shots are sampled directly.")
            return
        self.plants = has_gap or self._is_worth_planting(pilot, direct)
        if not self.plants:
            return
        if not is_plain_matching(self.rules.decoder):
            warn(NOT_PLAIN_MATCHING)
        if self._stages:
            request = Request(Goal.COUNTS, self.rules.postselected_detectors, 0, self.reference)
            self._acceptance = Runner(self.source, request, self._settings)
        self.misses_failures = misses_failures(
            audited_weights(self.drawer, self.proposal, pilot, self._streams, pilot_seconds)
        )
        if self.misses_failures:
            warn(
                "Direct sampling at raised noise found failures that the planted chains do not cover, so the rate is "
                "only a lower bound. Check it against direct sampling where both can run."
            )

    def _first_proposal(self, has_gap: bool) -> _core.Proposal:
        shots = self._stages.shots if self._stages else 0
        proposal = self._propose(shots, self._streams)
        if self._stages:
            self._stages = self._stages.updated(shots, proposal)
            # The stages' rarest outcomes decide the highest gaps, so the pilot should meet some.
            if has_gap and (more := self._stages.shots_in(2 * proposal.own_seconds)) > 3 * shots:
                proposal = self._propose(more, self._streams)
                self._stages = self._stages.updated(more, proposal)
        return proposal

    def _plant_small_sets(self, proposal: _core.Proposal, most_sets: int, max_seconds: float) -> None:
        deadline = time.monotonic() + max_seconds
        sets, _ = small_failing_sets(self.drawer, proposal, _MOST_FAULTS_A_SET, most_sets, self._streams, deadline)
        if sets and proposal.rates[list(sets[0])].prod() > 1e-300:
            proposal.also_plant(sets[:_MOST_KNOWN_SETS])

    def _is_worth_planting(self, pilot: Pilot, direct: Batch) -> bool:
        kept = max(1, direct.stats.shots - direct.stats.discards)
        planted_seconds_a_shot = _MARGIN * pilot.draws_a_shot * pilot.seconds_a_draw
        direct_seconds_a_shot = direct.nominal_seconds / kept
        return planted_seconds_a_shot < direct_seconds_a_shot / 2

    def _try_direct(self) -> Batch:
        shots = 100
        while True:
            batch = super().run(shots, self._streams)
            if batch.nominal_seconds > _DIRECT_SECONDS / 3 or shots == MOST_SHOTS_A_CALL:
                return batch
            growth = min(1000, _DIRECT_SECONDS / max(batch.nominal_seconds, 1e-9))
            shots = min(MOST_SHOTS_A_CALL, int(shots * growth))

    def _propose(self, stage_shots: int, streams: Iterator[Stream]) -> _core.Proposal:
        return self._planter.proposal(
            stage_shots, self.proposal, next(streams), self.runner.threads, self.runner.options
        )

    @property
    def linking_seconds(self) -> float:
        """The nominal time that every sub-batch takes to link the circuit's own faults, before its first draw."""
        return self.proposal.own_seconds if self.proposal and self._stages else 0.0

    def first_shots(self) -> int:
        if not (self.plants and self.pilot):
            return super().first_shots()
        draws = max(super().first_shots(), _FIRST_LINKINGS * self.linking_seconds / self.pilot.seconds_a_draw)
        kept_share = self._stages.least_kept / self._stages.shots if self._stages else 1.0
        return math.ceil(draws / self._draws_a_kept_shot() / kept_share)

    def most_useful_shots(self) -> int:
        return max(1, int(self._most_shots_a_sub_batch())) if self.plants else super().most_useful_shots()

    def run(self, shots: int, streams: Iterator[Stream], with_operation_counts: bool = False) -> Batch:
        """Counts equivalent shots. It gives fewer if their errors turn out to vary more than the pilot foresaw."""
        if not self.plants:
            batch = super().run(shots, streams)
            batch.stats.custom_counts.update(+collections.Counter({custom_counts.SHOTS: shots}))
            if batch.stats.errors and not (self.decoder and self.decoder.has_gap):
                errors = np.array([float(batch.stats.errors)])
                batch.stats.custom_counts.update(custom_counts.weight_counts(np.zeros(1, dtype=int), errors, errors))
            return batch
        start, total, seconds = time.monotonic(), sinter.AnonTaskStats(), 0.0
        num_sub_batches = math.ceil(shots / self._most_shots_a_sub_batch())
        for index in range(num_sub_batches):
            batch = self._run_sub_batch((shots + index) // num_sub_batches, streams)
            total, seconds = total + batch.stats, seconds + batch.nominal_seconds
        return Batch(dataclasses.replace(total, seconds=time.monotonic() - start), seconds, is_linear=True)

    def _draws_a_kept_shot(self) -> float:
        assert self.pilot
        # More draws make up for the variance that the stages add.
        for_stages = 1 + _STAGE_SHARE if self._stages else 1.0
        return _MARGIN * self.pilot.draws_a_shot * for_stages

    def _silent_failure_bound(self) -> float:
        """A bound on the probability of a stage's outcomes that fail by themselves."""
        return _MOST_PATHS * math.exp(-min(600, self._planter.least_weight))

    def _stage_shots_a_shot(self) -> float:
        """The shots that each stage is tallied with, for each equivalent shot."""
        assert self.pilot
        # Outcomes that fail by themselves may be too rare for the pilot to have met. This allowance for them is a rule
        # of thumb, and no bound.
        silent_share = min(1.0, self._silent_failure_bound() / self.pilot.rate)
        to_match_one_shot = min(1.0, self.pilot.tallied_a_shot + silent_share**2)
        return to_match_one_shot / _STAGE_SHARE

    def _most_shots_a_sub_batch(self) -> float:
        assert self.pilot and self.proposal
        seconds = max(_SUB_BATCH_SECONDS, _SUB_BATCH_LINKINGS * self.proposal.own_seconds)
        kept_shots = seconds / self.pilot.seconds_a_draw / self._draws_a_kept_shot()
        if not self._stages:
            return kept_shots
        by_draws = kept_shots * self._stages.shots / self._stages.least_kept
        by_tally = self._stages.shots_in(_MOST_STAGE_SECONDS) / max(self._stage_shots_a_shot(), 1e-300)
        return min(by_draws, by_tally)

    def _run_sub_batch(self, shots: int, streams: Iterator[Stream]) -> Batch:
        assert self.pilot and self.proposal
        pilot, proposal, kept, seconds = self.pilot, self.proposal, shots, 0.0
        if self._stages:
            # The discards are counted as ever, so their interval is right too.
            self._acceptance.use_share(self.runner.threads)
            counted = [counts for _, counts, _ in self._acceptance.count_in_parts(shots, streams, histogram=False)]
            kept, seconds = sum(counts.kept for counts in counted), sum(counts.nominal_seconds for counts in counted)
        num_draws = max(1, math.ceil(kept * self._draws_a_kept_shot()))
        seconds += kept * self._draws_a_kept_shot() * pilot.seconds_a_draw
        if self._stages:
            affordable = self._stages.shots_in(min(seconds / 2, _MOST_STAGE_SECONDS))
            stage_shots = min(MOST_SHOTS_A_CALL, max(affordable, math.ceil(shots * self._stage_shots_a_shot())))
            proposal = self._propose(stage_shots, streams)
            seconds += proposal.stage_seconds - self._stages.nominal_seconds

        weighed = self.drawer.weigh(proposal, num_draws, pilot.mixture, streams)
        for _ in range(_MOST_EXTENSIONS):
            errors = weighed.weights * (kept / weighed.num_draws)
            if errors @ errors <= errors.sum() + _VARIANCE_SLACK:
                break
            weighed = joined([weighed, self.drawer.weigh(proposal, 1 + num_draws // 2, pilot.mixture, streams)])
        rng = np.random.default_rng(list(next(streams)))
        return Batch(self._as_stats(weighed, proposal, shots, kept, rng), max(seconds, 0.0))

    def _as_stats(
        self, weighed: Weighed, proposal: _core.Proposal, shots: int, kept: int, rng: np.random.Generator
    ) -> sinter.AnonTaskStats:
        scale = kept / weighed.num_draws
        errors = scale * weighed.weights
        variances = errors**2 + scale**2 * weighed.stage_variances(proposal.stage_counts)
        heaviest = errors.max(initial=0)
        staged_draws, outcomes = weighed.staged
        with_outcome_seen_once = np.unique(staged_draws[proposal.stage_counts[outcomes] == 1])
        seen_once = errors[with_outcome_seen_once].sum()
        is_in_doubt = max(heaviest, seen_once) > max(_HEAVY_ERRORS, _HEAVY_SHARE * errors.sum())
        if variances.sum() > errors.sum() + _VARIANCE_SLACK:
            # The result then stands for fewer shots, so that a binomial interval on it is still wide enough.
            share = float(errors.sum() / variances.sum())
            shots, kept = max(1, int(shots * share)), int(kept * share)
            scale, errors, variances = scale * share, errors * share, variances * share**2

        counts = collections.Counter({custom_counts.SHOTS: shots, DRAWS: weighed.num_draws})
        counts.update(custom_counts.weight_counts(weighed.gaps, errors, _MARGIN * variances))
        if self.decoder and self.decoder.has_gap:
            counts.update(custom_counts.kept_counts(weighed.plain_gaps))
        if self.infidelity:
            counts.update(custom_counts.infidelity_counts(self.infidelity.labels, weighed.kinds, errors))
        if self._stages:
            counts[custom_counts.TALLIED] = int(max(proposal.least_kept, 1 / self._silent_failure_bound()))
        if is_in_doubt or self.misses_failures or not is_plain_matching(self.rules.decoder):
            counts[LOWER_BOUND] = shots
        # Rounding at random keeps both unbiased.
        discarded = min(kept, int(scale * weighed.discard_weights.sum() + rng.random()))
        wrong = min(kept - discarded, int(errors.sum() + rng.random()))
        return sinter.AnonTaskStats(shots=shots, errors=wrong, discards=shots - kept + discarded, custom_counts=counts)
