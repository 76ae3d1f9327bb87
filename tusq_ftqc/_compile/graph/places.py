"""Where the outputs of each segment go among those of the program."""

import functools

import numpy as np

from tusq_ftqc._compile.graph.nodes import Loop, Segment
from tusq_ftqc._compile.request import BITS_A_PROBE, Outputs, Request
from tusq_ftqc._compile.segment.compiled import Masks
from tusq_ftqc._compile.segment.template import Position
from tusq_ftqc._support.bits import lowest_bits, to_bytes, to_flags

# As in _native/program/program.h: the field that counts a loop's tries.
BITS_A_LOOP = 32
# The first bit in a segment's row, the first in the program's, and how many.
OutputRange = tuple[int, int, int]


class SegmentMask:
    """A mask of the program's detectors and observables, whose part for a segment takes a time of that part's size."""

    def __init__(self, mask: int, outputs: Outputs) -> None:
        self._mask = mask & outputs.parities
        self._bytes = to_bytes(self._mask)

    def of(self, segment: Segment) -> int:
        first = segment.first.detectors
        if not segment.template.leaving:
            # The last segment has the last detectors, and the observables follow them.
            return self._mask >> first
        count = segment.template.size.detectors
        whole_bytes = int.from_bytes(self._bytes[first // 8 : (first + count + 7) // 8], "little")
        return (whole_bytes >> (first % 8)) & lowest_bits(count)


class Places:
    def __init__(self, request: Request, outputs: Outputs) -> None:
        self._outputs, self._reports_probes = outputs, bool(request.reported & outputs.probes)
        self._reported, self._blank, self._postselected = (
            SegmentMask(mask, outputs) for mask in (request.reported, request.blank, request.postselected)
        )
        self._reported_parities = request.reported & outputs.parities
        self._first_probe_bit = self._reported_parities.bit_count()
        self._bits_a_probe = BITS_A_PROBE if self._reports_probes else 0
        self.num_bits = self._first_probe_bit + self._bits_a_probe * outputs.num_probes
        # As in _native/program/program.h.
        self._first_extra = 64 * max(1, (self.num_bits + 63) // 64)

    @functools.cached_property
    def _num_before(self) -> np.ndarray:
        """For each detector and observable, and then for their end: the reported ones before it."""
        flags = to_flags(self._reported_parities, self._outputs.num_parities)
        return np.concatenate([[0], np.cumsum(flags, dtype=np.int64)])

    def masks_of(self, segment: Segment, postselects_late: bool) -> Masks:
        postselected = self._postselected.of(segment)
        return Masks(
            self._reported.of(segment),
            self._blank.of(segment),
            postselected=0 if postselects_late else postselected,
            late=postselected if postselects_late else 0,
            reports_probes=self._reports_probes,
        )

    def ranges_of(self, segment: Segment, masks: Masks, first_bit: int) -> list[OutputRange]:
        """The segment's own outputs start at this bit of its row."""
        end = segment.first.plus(segment.template.size)
        if not segment.template.leaving:
            end = end._replace(detectors=self._outputs.num_parities)
        ranges = []
        for place, count in [*self._between(segment.first, end), (self._first_extra, masks.late.bit_count())]:
            if count:
                ranges.append((first_bit, place, count))
                first_bit += count
        return ranges

    def ranges_to_forget(self, loop: Loop) -> list[OutputRange]:
        """When it tries again: its outputs, and the tries of the loops inside it."""
        # The first field is for running out of tries.
        first_inner_field = self._first_extra + BITS_A_LOOP * (1 + loop.index + 1)
        inner_tries = first_inner_field, BITS_A_LOOP * (loop.inner_end - loop.index - 1)
        return [(0, place, count) for place, count in [*self._between(loop.first, loop.end), inner_tries] if count]

    def _between(self, first: Position, end: Position) -> list[tuple[int, int]]:
        """The place and the number of the reported bits of these parities, and of these probes."""
        low, high = self._num_before.item(first.detectors), self._num_before.item(end.detectors)
        width = self._bits_a_probe
        return [(low, high - low), (self._first_probe_bit + width * first.probes, width * (end.probes - first.probes))]
