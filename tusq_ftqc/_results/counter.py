"""Counts discards and errors, with no row for any shot."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from tusq_ftqc._compile.program import Program
from tusq_ftqc._results.settings import Settings, whole_number, working_bytes

if TYPE_CHECKING:
    import sinter

_MOST_SHOTS_A_CALL = 1 << 62


class CompiledCounter:
    """Counts discarded shots and logical errors. `Circuit.compile_counter` makes one."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self._program = program
        self._settings = settings

    def count(self, shots: int) -> sinter.AnonTaskStats:
        """Runs independent shots. One large call is much faster than many small ones.

        Returns:
            `discards` counts the shots in which a postselected detector fired, and `errors` the other shots in which
            any observable flipped.
        """
        import sinter

        shots = whole_number("shots", shots)
        program, start = self._program, time.monotonic()
        kept = errors = 0
        for first in range(0, shots, _MOST_SHOTS_A_CALL):
            batch, stream = min(_MOST_SHOTS_A_CALL, shots - first), self._settings.next_stream()
            counts = program.engine.count(batch, stream, program.threads, program.cache, working_bytes(), False)
            kept += counts.kept
            errors += counts.flipped
        return sinter.AnonTaskStats(shots=shots, errors=errors, discards=shots - kept, seconds=time.monotonic() - start)
