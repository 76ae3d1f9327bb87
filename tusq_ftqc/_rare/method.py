"""The set-up of weighted draws: it runs the pilots, and chooses between chains, the ladder and both."""

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._circuit.operations import CircuitError
from tusq_ftqc._circuit.passes.noise import with_noise_scaled
from tusq_ftqc._compile.request import Goal
from tusq_ftqc._count.counter import Counting
from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.audit import audit_chains
from tusq_ftqc._rare.guide import graph_of, guide_for
from tusq_ftqc._rare.ladder_pilot import LadderPilot, doubled, run_ladder_pilot
from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.obstacles import seldom_acting_faults
from tusq_ftqc._rare.plan import Plan, planting_alone, planting_and_ladder
from tusq_ftqc._rare.planting_pilot import PlantingPilot, run_planting_pilot
from tusq_ftqc._rare.shots import Judge
from tusq_ftqc._rare.small_sets import SmallSets
from tusq_ftqc._rare.tallies import TallyCost
from tusq_ftqc._rare.tops import first_tops
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._support.lower_bounds import LOWER_BOUND, UNSETTLED, is_plain_matching

CHAINS, LADDER, BOTH = "chains", "ladder", "chains and ladder"


class Method:
    """If no shot passes the postselection, it has no more than its `table`.

    Attributes:
        plan: None if no failure was found, at any noise.
        name: CHAINS, LADDER or BOTH, for that `reason`.
        shortfall: Why the draws may miss most of the rate however many there are, if they may.
    """

    def __init__(self, counting: Counting, streams: Iterator[Stream], begin_step: Callable[[str], object]) -> None:
        assert counting.decoder and counting.scorer
        self._runner, self._scorer, self._streams = counting.runner, counting.scorer, streams
        self._settings = counting.settings
        self._is_plain_matching = is_plain_matching(counting.rules.decoder)
        self._most_roots = tuning.MOST_PILOT_ROOTS if counting.decoder.graph else tuning.UNKNOWN_DECODER_ROOTS
        self.plan: Plan | None = None
        self.name, self.reason = LADDER, ""
        self.shortfall = seldom_acting_faults(self._runner)
        self._is_decoder_random = bool(counting.decoder.is_random)
        self.noise = _core.staged_noise(self._runner.engine)
        self.has_stages = self.noise.has_exact_stages or self.noise.has_tallied_stages
        self.tally_cost: TallyCost | None = None
        if self.noise.has_tallied_stages:
            begin_step("tallying the postselected part")
            self.tally_cost = TallyCost.measure(self._tally_once, tuning.TALLY_SECONDS)
        self.table = self.new_table(self.tally_cost.shots if self.tally_cost else 0, streams)
        if not self.table.least_kept:
            self.reason = "no shot passes the postselection"
            return

        begin_step("linking the faults")
        self._guide, doubt = self._guide_of(counting)
        self._link()
        self.judge = Judge(self.table, self._runner, self._scorer, streams)
        self.neighbours = self.neighbours_in(self.table)
        is_certain = not (self._runner.k or counting.decoder.is_random or self._has_leaks or counting.infidelity)
        self.small_sets = SmallSets(self.judge, self.neighbours, is_certain)
        self._num_known = 0
        begin_step("decoding the small sets")
        is_large = self.table.num_fixed_faults > tuning.SMALL_MODEL
        seconds = 0 if is_large and self.neighbours.has_only_edges and not doubt else tuning.SEARCH_SECONDS
        self.small_sets.search(lambda: self._searches(seconds, tuning.SMALL_SIZE))
        begin_step("making trial draws")
        self._choose(doubt)
        # Unlike a later plan's, this does not depend on what a worker has done before.
        self.first_rate = self.plan.rate if self.plan else 0.0

    def doubts(self, shots: int) -> dict[str, int]:
        """The custom counts that mark a row as only a lower bound."""
        # A rung loses a failure that a random decoder makes only now and then.
        is_unsettled = self.plan and self.plan.ladder and (self._is_decoder_random or self.plan.is_unsettled)
        return {name: shots for name, holds in ((LOWER_BOUND, self.shortfall), (UNSETTLED, is_unsettled)) if holds}

    @property
    def _has_leaks(self) -> bool:
        return self.table.num_own_faults > self.table.num_pauli_faults

    def new_table(self, tallied_shots: int, streams: Iterator[Stream]) -> _core.FaultTable:
        return self.noise.table(tallied_shots, next(streams), self._runner.threads, self._runner.options)

    def proposal_for(self, table: _core.FaultTable, streams: Iterator[Stream]) -> _core.Proposal:
        """With the same parts as the pilot's."""
        return table.proposal(self._guide, self.proposal, next(streams), self._runner.threads)

    def scaled_table(self, scale: float) -> _core.FaultTable | None:
        """With every probability multiplied. It is None if the noise then splits into other faults or channels."""
        runner, source = self._runner, self._runner.source
        try:
            scaled = source.with_operations(with_noise_scaled(source.operations, scale))
        except CircuitError:
            return None
        engine = Runner(scaled, dataclasses.replace(runner.request, goal=Goal.RARE), self._settings).engine
        table = _core.staged_noise(engine).table(0, next(self._streams), 1, runner.options)
        own, other = ((each.channels, *each.symptoms(runner.program.num_output_bits)) for each in (self.table, table))
        return table if all(map(np.array_equal, own, other)) else None

    def neighbours_in(self, table: _core.FaultTable) -> Neighbours:
        return Neighbours(table, self._runner.outputs.num_detectors)

    def _tally_once(self, shots: int) -> tuple[float, float]:
        table = self.new_table(shots, self._streams)
        return table.tally_seconds, table.least_kept

    def _guide_of(self, counting: Counting) -> tuple[_core.Guide | None, str]:
        """It also gives the reason, if there is one, why chains cannot count every failure."""
        assert counting.decoder
        graph = counting.decoder.graph or graph_of(counting.decoded_model, counting.rules.postselected_detectors)
        if not graph:
            return None, "the model has no matching graph"
        sign_bits = counting.infidelity.sign_bits() if counting.infidelity else {}
        guide, has_loops = guide_for(graph, self._runner, sign_bits)
        if has_loops:
            return guide, "a loop of errors flips an observable, and no chain follows it"
        if not guide:
            return None, "chains take at most 64 observables"
        if not self._is_plain_matching:
            return guide, "the decoder is not plain matching, so it can fail where no chain leads"
        return guide, "leaks are in no chain" if self._has_leaks else ""

    def _link(self) -> None:
        self.proposal = self.table.proposal(self._guide, None, next(self._streams), self._runner.threads)
        if not (cost := self.tally_cost):
            return
        cost = cost.updated(cost.shots, self.table.tally_seconds + self.proposal.stage_seconds, self.table.least_kept)
        # The stages' rarest outcomes decide the highest gaps, so the pilot should meet some.
        if self._scorer.has_gap and (more := cost.shots_in(2 * self.proposal.own_seconds)) > 3 * cost.shots:
            self.table = self.new_table(more, self._streams)
            self.proposal = self.proposal_for(self.table, self._streams)
            cost = cost.updated(more, self.table.tally_seconds + self.proposal.stage_seconds, self.table.least_kept)
        self.tally_cost = cost

    def _searches(self, nominal_seconds: float, most_size: int) -> bool:
        return self.small_sets.size <= most_size and self.small_sets.nominal_seconds < nominal_seconds

    def _plant_known_sets(self) -> PlantingPilot:
        self._num_known = len(self.small_sets.failing)
        if sets := self.small_sets.likeliest(tuning.MOST_KNOWN_SETS):
            self.proposal.also_plant(sets)
        return run_planting_pilot(self.judge, self.proposal)

    def _choose(self, doubt: str) -> None:
        """`doubt` is as from `_guide_of`."""
        planting = self._plant_known_sets()
        if self._guide and planting.effective_failures < tuning.LEAST_FAILURES:
            doubt = doubt or "planted chains hardly ever make this decoder fail"
            self._guide, self.proposal = None, self.table.proposal(None, None, next(self._streams), 1)
            planting = self._plant_known_sets()
        if planting.effective_failures < tuning.SETTLED_FAILURES:
            doubt = doubt or "a few heavy draws carry the trial of the chains"
        doubt = doubt or audit_chains(planting, self.proposal, self.judge, self.neighbours)
        roots = tuning.PILOT_ROOTS, self._most_roots
        if not doubt:
            self.name, self.plan = CHAINS, planting_alone(planting)
            self.reason = "the decoder is plain matching, and the chains cover the failures that a ladder found"
        elif ladder := run_ladder_pilot(self.judge, self.neighbours, first_tops(self.judge, self.neighbours), *roots):
            self.name, self.reason = BOTH if self._guide else LADDER, doubt
            self.plan = self._plan_with(planting, ladder)
            for _ in range(tuning.PILOT_DOUBLINGS):
                if self.plan.effective_failures < tuning.LEAST_FAILURES:
                    self.plan = self._plan_with(planting, ladder := doubled(ladder, self.judge, self.neighbours))
        elif planting.effective_failures >= tuning.LEAST_FAILURES:
            self.name, self.plan = CHAINS, planting_alone(planting)
            self.shortfall = "no ladder reached the real noise to check the planted faults"
            self.reason = "planted faults make the decoder fail, but no ladder reached the real noise"
        else:
            self.reason = "no failure was found at any noise"

    def _plan_with(self, planting: PlantingPilot, ladder: LadderPilot) -> Plan:
        least_unknown = math.inf if self._is_plain_matching else self.small_sets.size
        return planting_and_ladder(planting, ladder, self.proposal, bool(self._guide), least_unknown)

    def search_for(self, drawing_seconds: float) -> None:
        """Takes the small sets as far as suits draws of that nominal time."""
        if not (self.plan and self.plan.ladder):
            return
        sets = self.small_sets
        sets.search(lambda: self._searches(tuning.SEARCH_SHARE * drawing_seconds, tuning.SMALL_SIZE))
        if self.pairs_may_fail and sets.size <= 2:
            # If only single faults have been tried, a pair takes twice as long.
            all_pairs = sets.total(2) * sets.seconds_a_set * 2 / sets.size
            if drawing_seconds > tuning.LEAST_SHARE_OF_PAIRS * all_pairs:
                limits = drawing_seconds, tuning.LONGER_SEARCH * drawing_seconds
                sets.search(lambda: sets.wants_more_pairs(*(sets.nominal_seconds < limit for limit in limits)))
        self.use_known_sets()

    @property
    def pairs_may_fail(self) -> bool:
        ladder = self.plan and self.plan.ladder
        return bool(ladder and ladder.smallest_set <= tuning.SMALL_SIZE)

    def use_known_sets(self) -> None:
        """Plans again, with what the search has found since. The plan must have a ladder."""
        assert self.plan and self.plan.ladder
        has_more = len(self.small_sets.failing) > self._num_known
        self.plan = self._plan_with(self._plant_known_sets() if has_more else self.plan.planting, self.plan.ladder)
