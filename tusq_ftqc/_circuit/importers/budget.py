"""Refuses a loop that is too costly to write out, as soon as its first passes show that."""

import contextlib
import dataclasses
from collections.abc import Iterator

from tusq_ftqc._circuit.operations import CircuitError

# Work is counted in passes and instructions. A record for an intermediate bit is a block, and costs far more.
_MOST_WORK, _WORK_OF_A_RECORD = 10_000_000, 1000
# Less than this takes about a second, and says too little about the rest.
_WORK_OF_A_SAMPLE = 50_000
# A while loop may end long before its last try, so it is judged only after this many passes, or this much work.
_PASSES_OF_A_TRIAL, _WORK_OF_A_TRIAL = 16, 1_500_000
# And it is taken to make only this share of its tries.
_SHARE_OF_TRIES = 0.5
_MOST_INSTRUCTIONS = 5_000_000


@dataclasses.dataclass
class _Loop:
    line: int
    # None if it may end at any pass.
    num_passes: int | None
    work_before: int
    records_before: int
    passes_begun: int = 0
    may_end_early: bool = False


class Budget:
    def __init__(self) -> None:
        self.num_intermediate_records = self._num_instructions = self._work = 0
        # From the outermost.
        self._loops: list[_Loop] = []

    @contextlib.contextmanager
    def loop(self, line: int, num_passes: int | None) -> Iterator[None]:
        self._loops.append(_Loop(line, num_passes, self._work, self.num_intermediate_records))
        yield
        self._loops.pop()

    def expect_passes(self, further: int) -> None:
        """At most that many."""
        loop = self._loops[-1]
        loop.num_passes, loop.may_end_early = loop.passes_begun + further, True

    def add_instruction(self) -> None:
        self._work += 1
        self._num_instructions += 1
        if self._num_instructions > _MOST_INSTRUCTIONS:
            raise ValueError(f"The program expands to more than {_MOST_INSTRUCTIONS:,} instructions, the limit.")

    def add_intermediate_record(self) -> None:
        self._work += _WORK_OF_A_RECORD
        self.num_intermediate_records += 1

    def begin_pass(self) -> None:
        if self._work - self._loops[0].work_before > _WORK_OF_A_SAMPLE:
            self._check()
        self._work += 1
        self._loops[-1].passes_begun += 1

    def _check(self) -> None:
        """Takes the passes that are to come to cost as much as those so far."""
        to_come = 0.0
        for loop in reversed(self._loops):
            spent = self._work - loop.work_before
            whole = spent + to_come
            is_on_trial = loop.may_end_early and loop.passes_begun < _PASSES_OF_A_TRIAL and spent < _WORK_OF_A_TRIAL
            if loop.num_passes and not is_on_trial:
                expected = loop.num_passes * (_SHARE_OF_TRIES if loop.may_end_early else 1)
                whole *= max(1, expected / max(1, loop.passes_begun))
            if whole > _MOST_WORK:
                raise CircuitError(loop.line, f"This loop is too costly to write out: {self._cause(loop, whole)}")
            to_come = whole - spent

    def _cause(self, loop: _Loop, whole: float) -> str:
        records = self.num_intermediate_records - loop.records_before
        if 2 * records * _WORK_OF_A_RECORD < self._work - loop.work_before:
            return f"it would take about {whole:.2g} steps, and the limit is {_MOST_WORK:,}. Use fewer passes."
        return (
            f"its arithmetic on measured values would need {whole / _WORK_OF_A_RECORD:,.0f} extra records or so, and "
            f"the limit is {_MOST_WORK // _WORK_OF_A_RECORD:,}. Declare narrower integers, such as uint[4], or use "
            "fewer passes: @max_tries sets those of a while loop."
        )
