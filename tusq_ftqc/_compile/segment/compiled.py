"""Takes one segment through every stage: reduce, trace, plan, propagate, lay out, and build its engine."""

import collections
import functools
from collections.abc import Mapping
from typing import NamedTuple

from tusq_ftqc import _core
from tusq_ftqc._compile.memory import MOST_USEFUL_CACHE
from tusq_ftqc._compile.request import Goal, Run
from tusq_ftqc._compile.segment.dense import DensePlan
from tusq_ftqc._compile.segment.layout import Carried, Layout
from tusq_ftqc._compile.segment.literal import LiteralPlan
from tusq_ftqc._compile.segment.postselect import force_outcomes
from tusq_ftqc._compile.segment.propagate import Propagated, propagate
from tusq_ftqc._compile.segment.steps import BackendMaker
from tusq_ftqc._compile.segment.template import Template
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import bits_of, lowest_bits

_UNLIMITED_CACHE = 1 << 30


class Masks(NamedTuple):
    """Those of a Request, over one segment's detectors and, if it is the last segment, the observables."""

    reported: int
    blank: int
    postselected: int
    # Postselected too, but the shot must go on for now: another try may follow, or a loop whose tries are counted.
    late: int
    reports_probes: bool


class Dependence(NamedTuple):
    """On some variables. Each value is a mask of them: a parity."""

    # The parities without which the segment cannot run, or report its outputs.
    needs: list[int]
    # For each output, the parity that flips it.
    of_output: dict[int, int]


class CompiledSegment:
    def __init__(
        self, template: Template, goal: Goal, masks: Masks, exported: tuple[int, ...] = (), literal: bool = False
    ) -> None:
        """A literal segment keeps its Clifford gates as steps, on all its qubits."""
        self.template, self.masks, self._goal = template, masks, goal
        self.outputs = outputs = template.outputs(len(exported))
        self.reduced = template.reduced(
            Run.SHOTS, exported, literal=literal, itemized=goal.keeps_faults_apart, with_probes=bool(outputs.num_probes)
        )
        self.trace = _core.trace(self.reduced.reduction, goal.traced, limits.memory_bytes() // 8)

        first_required = outputs.num_detectors - len(template.required)
        self._postselected = masks.postselected | (lowest_bits(len(template.required)) << first_required)
        # The outputs that are 1 in a shot with no fault, whose outcomes are all 0.
        self.constant = self.trace.constant >> self.trace.num_pauli_ops
        for output, parity in enumerate(template.required, first_required):
            self.constant ^= parity.negated << output

        # As in Stim, observables with Pauli targets that are not measured report only what the noise flips.
        self.noise_only = outputs.of_observables(template.lowered.pauli_observables) & outputs.observables
        self._reported = masks.reported | (outputs.probes if masks.reports_probes else 0)
        self._shown = ((self._reported & ~masks.blank) | masks.late | self._postselected) & ~self.noise_only

    @functools.cached_property
    def _needed_pauli_ops(self) -> int:
        handed_on = self.outputs.parities & ~lowest_bits(self.template.size.detectors) if self.template.leaving else 0
        return self.trace.measurements_that_flip(self._shown | handed_on)

    @functools.cached_property
    def _plan(self) -> DensePlan | LiteralPlan:
        plan = LiteralPlan if self.reduced.literal else DensePlan
        return plan(self.reduced, self.trace, self._needed_pauli_ops)

    @property
    def k(self) -> int:
        return self._plan.k

    @functools.cached_property
    def passes_state(self) -> bool:
        """Whether a shot leaves with the state that it came with."""
        if not (self.template.keeps_state and isinstance(self._plan, DensePlan)):
            return self.template.is_empty
        return not self._plan.schedule_without_frame()[0].steps

    def measures_any(self, outputs: int) -> bool:
        """Whether an outcome that needs amplitudes flips any of these outputs."""
        return bool(self.trace.measurements_that_flip(outputs & ~self.noise_only))

    def tosses_any(self, outputs: int) -> bool:
        """Whether a coin does."""
        traced = (outputs & ~self.noise_only) << self.trace.num_pauli_ops
        return bool(traced) and any(coin & traced for coin in self.trace.coins)

    def num_forced_outcomes(self) -> int:
        """The postselected detectors that force an outcome. The others are checks."""
        return len(force_outcomes(self._propagated(MOST_USEFUL_CACHE), self.masks.postselected))

    def _propagated(self, cache: int) -> Propagated:
        template, trace = self.template, self.trace
        # Where paths meet, the frame is applied to the state, so that those that did the same by other means merge.
        if template.keeps_state and (self.passes_state or template.ends_at_cut):
            return self._propagated_with_frame_as_outputs()
        if template.leaving:
            kept_in_place = lowest_bits(trace.num_pauli_ops)
        elif self._goal == Goal.FAULT_SEARCH:
            # The search follows every outcome with its probability, and a readout only draws some.
            kept_in_place = self._needed_pauli_ops
        else:
            kept_in_place = trace.measurements_that_flip(self._postselected & ~self.noise_only)
        # Rows that are only tallied are shorter with no padding. Other rows are copied word by word.
        is_only_tallied = template.is_whole and self._goal in (Goal.COUNTS, Goal.FAULT_SEARCH)
        return propagate(
            self._plan.schedule(cache, kept_in_place), trace, self.noise_only, 1 if is_only_tallied else 64
        )

    def _propagated_with_frame_as_outputs(self) -> Propagated:
        template = self.template
        assert isinstance(self._plan, DensePlan)
        assert template.leaving
        schedule, frame_actions = self._plan.schedule_without_frame()
        first = self.outputs.num_detectors + template.num_observables + len(template.leaving.stabilizers)
        # A flipped X is a Z in the frame, and the other way round.
        as_outputs = {action: first + (at ^ 1) for at, action in enumerate(frame_actions)}
        return propagate(schedule, self.trace, align_outputs=64, as_outputs=as_outputs)

    def dependence(self, effects: Mapping[int, int]) -> Dependence:
        """On the variables that have these traced effects."""
        result = Dependence([], {})
        if not effects:
            return result
        # The last segment has other steps if the cache is short.
        for cache in [MOST_USEFUL_CACHE] if self.template.leaving else [0, _UNLIMITED_CACHE]:
            propagated, of_bit = self._propagated(cache), collections.defaultdict[int, int](int)
            for variable, effect in effects.items():
                for bit in bits_of(propagated.effects.image(effect)):
                    of_bit[bit] |= 1 << variable
            for bit, parity in of_bit.items():
                output = bit - propagated.first_output
                if output < 0 or (self._shown >> output) & 1:
                    result.needs.append(parity)
                if output >= 0:
                    result.of_output[output] = parity
        return result

    def engine(
        self, cache: int, backend: BackendMaker, flips: int, carried: Carried, opening: _core.Opening | None
    ) -> _core.Engine:
        """`flips` are the outputs to invert. A whole circuit builds only one, which takes its faults over."""
        masks = self.masks
        layout = Layout(
            self._propagated(cache), self.outputs, self._reported, masks.blank, self._postselected, masks.late, carried
        )
        trace = self.trace if self.template.is_whole else self.trace.copy()
        return layout.engine(trace, (self.constant ^ flips) & ~self.noise_only, backend, self._goal.use, opening)
