"""The reference run of a program in segments."""

import functools
from typing import NamedTuple

from tusq_ftqc import _core
from tusq_ftqc._compile.reference import Reference, ReferencePlan
from tusq_ftqc._compile.request import Source
from tusq_ftqc._compile.segments.cutting import Cutter, Form, Segment, reduced
from tusq_ftqc._compile.segments.graph import Control, Graph
from tusq_ftqc._compile.segments.pieces import Pieces
from tusq_ftqc._support.bits import bits_of


class _Shot(NamedTuple):
    # False once it has gone against a condition.
    is_real: bool = True
    state: bytes = b""
    signs: int = 0
    # The first record is the lowest bit.
    records: int = 0
    observables: int = 0

    def meets(self, node: Control) -> bool:
        return bool(node.condition.value(lambda bit: self.records >> node.point.records - bit.number & 1))


class ReferenceRun:
    """Follows one shot of a noiseless program. A copy of it is forced through each block that it does not enter.

    Attributes:
        parities: The detectors, then the observables, as a bit mask.
        forced: Those of them that come from a forced shot.
    """

    def __init__(self, noiseless: Source, reference: Reference) -> None:
        self._pieces, self._reference = Pieces(noiseless, False, False), reference
        self._planned, self._run = functools.cache(self._plan), functools.lru_cache(16)(ReferencePlan.run)
        self.parities = self.forced = 0
        graph = Graph(self._pieces)
        segments, arrived = Cutter(graph).segments(), {0: _Shot()}

        def send(index: int, shot: _Shot) -> None:
            if index not in arrived or shot.is_real:
                arrived[index] = shot

        for index, node in enumerate(graph.nodes):
            if (shot := arrived.pop(index, None)) is None:
                continue
            if isinstance(node, Control):
                is_met = shot.meets(node)
                if node.kind == _core.NodeKind.BRANCH:
                    send(node.other, shot._replace(is_real=shot.is_real and is_met))
                shot = shot._replace(is_real=shot.is_real and not is_met)
            else:
                shot = functools.reduce(self._advance, segments[node], shot)
            send(node.next, shot)
        last, outputs = arrived[len(graph.nodes)], noiseless.outputs
        self.parities |= outputs.of_observables(last.observables)
        if not last.is_real:
            self.forced |= outputs.observables

    def _advance(self, shot: _Shot, segment: Segment) -> _Shot:
        if segment.form.is_empty:
            return shot
        (plan, signs, earlier), size, first = self._planned(segment.form), segment.size, segment.first
        effect, reach = 0, max(earlier, default=0)
        for sign in bits_of(shot.signs):
            effect ^= signs[sign]
        recent = shot.records >> first.records - reach
        for back, own in earlier.items():
            effect ^= own * (recent >> reach - back & 1)
        outputs, state = self._run(plan, effect, shot.state)
        every_detector, count = (1 << size.detectors) - 1, self._pieces.num_observables
        self.parities |= (outputs & every_detector) << first.detectors
        if not shot.is_real:
            self.forced |= every_detector << first.detectors
        records = outputs >> size.detectors & (1 << size.records) - 1
        observed = outputs >> size.detectors + size.records
        observables = shot.observables ^ observed & (1 << count) - 1
        return _Shot(shot.is_real, state, observed >> count, shot.records | records << first.records, observables)

    def _plan(self, form: Form) -> tuple[ReferencePlan, list[int], dict[int, int]]:
        """With the effects of its inputs. Every record is an output."""
        pieces, size = self._pieces, self._pieces.size_of(form.content)
        own = reduced(pieces, form, tuple(range(size.records, 0, -1)))
        num_outputs = size.detectors + size.records + pieces.num_observables + pieces.frame_bits
        plan = ReferencePlan(self._reference, own, num_outputs, bool(form.leaving and form.leaving.num_active))
        return plan, plan.trace.entering_frame, plan.trace.earlier_records
