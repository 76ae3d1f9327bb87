"""Moves each bit of a linked effect to its place in a shot: the key, the reported outputs, then the checks."""

import itertools

import numpy as np

from tusq_ftqc._bits import from_flags, to_bytes
from tusq_ftqc._compile.columns import bits_of
from tusq_ftqc._compile.link import Linked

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

        self._places = np.concatenate([np.arange(first), np.full(num_outputs, -1)])
        self._places[first + shown] = first + np.cumsum(widths) - 1
        self._places[first + np.fromiter(bits_of(blank), dtype=int)] = -1
        # A postselected output that is also reported keeps its column, which stays 0.
        self._places[first + checks] = first + self.num_output_bits + np.arange(len(checks))

    def _placed_bits(self, effect: int) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(to_bytes(effect), dtype=np.uint8), bitorder="little")
        places: np.ndarray = self._places[np.flatnonzero(bits)]
        return places[places >= 0].astype(np.uint32)

    def place(self, effect: int) -> int:
        bits = np.zeros(self._linked.first_output + self.num_output_bits + self.num_checks, dtype=bool)
        bits[self._placed_bits(effect)] = True
        return from_flags(bits)

    def map_of_trace(self) -> tuple[np.ndarray, np.ndarray]:
        """For each bit of a traced effect (the rows, then the outputs) the bits that it becomes, in CSR form."""
        images = [self._placed_bits(effect) for effect in self._linked.row_effects]
        places = self._places[self._linked.first_output :]
        as_bits = places.astype(np.uint32)
        for output, place in enumerate(places.tolist()):
            forced = self._forcing.get(output)
            images.append(as_bits[output : output + (place >= 0)] if forced is None else self._placed_bits(forced))
        offsets = np.array(list(itertools.accumulate(map(len, images), initial=0)), dtype=np.uint64)
        return offsets, np.concatenate([*images, as_bits[:0]])
