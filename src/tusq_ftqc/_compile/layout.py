"""Moves each bit of a linked effect to its place in a shot: the key, the reported outputs, then the checks."""

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._compile.link import Linked
from tusq_ftqc._support.bits import bits_of

# A probe's output is a whole double, of which an effect flips only the sign.
BITS_A_PROBE = 64


class Layout:
    def __init__(
        self,
        linked: Linked,
        num_outputs: int,
        num_probes: int,
        reported: int,
        blank: int,
        postselected: int,
        forcing: dict[int, int],
    ) -> None:
        """The probes are the last outputs. The masks are those of Request, and `forcing` is from force_outcomes."""
        self._linked, self._forcing = linked, forcing
        first = linked.first_output
        shown = np.fromiter(bits_of(reported), dtype=int)
        checks = np.array([output for output in bits_of(postselected) if output not in forcing], dtype=int)
        widths = np.where(shown < num_outputs - num_probes, 1, BITS_A_PROBE)
        self.num_output_bits, self.num_checks = int(widths.sum()), len(checks)

        self._places = np.full(num_outputs, -1, dtype=np.int64)
        self._places[shown] = first + np.cumsum(widths) - 1
        self._places[np.fromiter(bits_of(blank), dtype=int)] = -1
        # A postselected output that is also reported keeps its column, which stays 0.
        self._places[checks] = first + self.num_output_bits + np.arange(len(checks))
        self._placing = _core.BitMap(0, self._places)

    def place(self, effect: int) -> int:
        first = self._linked.first_output
        outputs = effect >> first
        return effect ^ outputs << first ^ self._placing.image(outputs) if outputs else effect

    def map_of_trace(self) -> _core.BitMap:
        """What each bit of a traced effect (the rows, then the outputs) becomes."""
        row_effects = self._linked.row_effects
        result = _core.BitMap(len(row_effects), self._places)
        for row, effect in enumerate(row_effects):
            result.set(row, self.place(effect))
        for output, effect in self._forcing.items():
            result.set(len(row_effects) + output, self.place(effect))
        return result
