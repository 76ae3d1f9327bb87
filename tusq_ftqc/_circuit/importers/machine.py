"""Runs a program's control flow on variables that may depend on records, and collects the commands that are left."""

import dataclasses
import enum
import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

from tusq_ftqc._circuit.formulas import FALSE, TRUE, Formula, combined, of_bit
from tusq_ftqc._circuit.importers.budget import Budget
from tusq_ftqc._circuit.importers.commands import Command, If, Plain, Until
from tusq_ftqc._circuit.importers.values import PATH, Choice, chosen
from tusq_ftqc._circuit.operations import CircuitError
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import warn

# Of a while loop whose tries differ, so that each has to be written out, and of one that no measurement can end.
_DEFAULT_UNROLLED_TRIES, _MOST_PASSES = 100, 50_000
# Each ELSE IF is two levels of blocks.
_MOST_NESTED_ARMS = limits.MAX_NESTING // 2
# A calculation is long once it has needed this many intermediate records. Before that, the text of its formulas is
# left as it is, since a strong id holds it. After that, a pass of a loop hands on no formula above this size.
_SHORT_CALCULATION, _MOST_CARRIED_SIZE, _MOST_OPEN_EXITS = 12, 16, 3
# A larger formula is computed into a record of its own.
_MOST_FORMULA_SIZE, _MOST_FORMULA_DEPTH = 400, 16
Action = Callable[[], object]
Condition = Callable[[], Formula]


class Jump(enum.IntEnum):
    """Each is a cell that says whether the program is jumping at least that far."""

    CONTINUE = 0
    BREAK = 1
    RETURN = 2
    END = 3


_JUMPS = tuple(Jump)
_NO_JUMP: dict[Hashable, Formula] = dict.fromkeys(Jump, FALSE)


@dataclasses.dataclass
class _Effects:
    """Those of a part of the program."""

    # Its records read 0 unless it runs. It is -1 if they are not its own alone.
    first_record: int
    commands: list[Command] = dataclasses.field(default_factory=list)
    written: dict[Hashable, Any] = dataclasses.field(default_factory=dict)
    # The cells that it read from outside.
    read: set[Hashable] = dataclasses.field(default_factory=set)
    # The formulas that it has computed into records.
    recorded: dict[Formula, Formula] = dataclasses.field(default_factory=dict)


class Machine:
    """A variable is a list of cells, each of which holds a bit or a whole value."""

    def __init__(self) -> None:
        # Of the present statement, or 0 if the program has no lines.
        self.line = 0
        self.num_records = 0
        self._budget, self._warned = Budget(), set[tuple[int, str]]()
        # Those that were given a formula above the size that may be carried.
        self._large_cells: dict[Hashable, None] = {}
        self._parts = [_Effects(0, written=dict(_NO_JUMP))]

    @property
    def commands(self) -> list[Command]:
        return self._parts[-1].commands

    @property
    def is_calculation_long(self) -> bool:
        return self._budget.num_intermediate_records > _SHORT_CALCULATION

    def warn(self, message: str) -> None:
        """Once for each line."""
        if (self.line, message) not in self._warned:
            self._warned.add((self.line, message))
            warn(f"line {self.line}: {message}" if self.line else message)

    def __getitem__(self, cell: Hashable) -> Any:
        if cell in self._parts[-1].written:
            return self._parts[-1].written[cell]
        for depth in reversed(range(len(self._parts))):
            if cell in self._parts[depth].written:
                for inner in self._parts[depth + 1 :]:
                    inner.read.add(cell)
                return self._parts[depth].written[cell]
        return None

    def __setitem__(self, cell: Hashable, value: Any) -> None:
        if isinstance(value, Formula) and value.size > _MOST_CARRIED_SIZE:
            self._large_cells[cell] = None
        self._parts[-1].written[cell] = self.shortened(value) if isinstance(value, Formula) else value

    def restate(self, cell: Hashable, value: Formula) -> None:
        """Puts a simpler formula of the same value in its place. That is not a write."""
        next(part for part in reversed(self._parts) if cell in part.written).written[cell] = value

    def clear_everywhere(self, cell: Hashable) -> None:
        """A new cell, which reads 0 also in the shots that do not come here."""
        self._parts[0].written[cell] = FALSE

    def add(self, command: Command) -> None:
        self._budget.add_instruction()
        self.commands.append(command)

    def record(self, command: Command) -> Formula:
        """Adds a command that writes one record."""
        self.add(command)
        self.num_records += 1
        return of_bit(Bit(self.num_records - 1))

    def shortened(self, bit: Formula) -> Formula:
        """A small formula of the same value."""
        if bit.depth <= 1 or (bit.size <= _MOST_FORMULA_SIZE and bit.depth <= _MOST_FORMULA_DEPTH):
            return bit
        return self._as_record(bit)

    def _carried(self, value: Any) -> Any:
        is_large = isinstance(value, Formula) and value.size > _MOST_CARRIED_SIZE
        return self._as_record(value) if is_large and self.is_calculation_long else value

    def _as_record(self, bit: Formula) -> Formula:
        recorded = self._parts[-1].recorded
        if bit not in recorded or not self.is_calculation_long:
            self._budget.add_intermediate_record()
            recorded[bit] = self.record(If(self.line, bit, [Plain(self.line, "MPAD", (1,))], []))
        return recorded[bit]

    def _apart(
        self, action: Callable[[], Any], condition: Formula, known: dict[Hashable, Any] | None = None
    ) -> tuple[Any, _Effects]:
        """Its result, and its effects, which are not applied."""
        self._parts.append(_Effects(self.num_records, written=known or {}))
        before = PATH.set(PATH.get() & condition)
        try:
            return action(), self._parts.pop()
        finally:
            PATH.reset(before)

    def unless_ended(self, action: Action) -> None:
        """For the rest of a statement whose expressions have run, as one of them may have reached an `end`."""
        if (ended := self[Jump.END]) is FALSE:
            action()
        else:
            self._branch(~ended, functools.partial(self._afresh, action))

    def _afresh(self, action: Action) -> None:
        """Where it is known that no shot is jumping."""
        self.jump(None)
        action()

    def branch(self, condition: Formula, then: Action, otherwise: Action = lambda: None) -> None:
        self.unless_ended(lambda: self._branch(self.shortened(condition), then, otherwise))

    def _branch(self, condition: Formula, then: Action, otherwise: Action = lambda: None) -> None:
        if not condition.operands:
            (then if condition == TRUE else otherwise)()
            return
        line = self.line
        first, second = self._apart(then, condition)[1], self._apart(otherwise, ~condition)[1]
        if first.commands or second.commands:
            self.add(If(line, condition, first.commands, second.commands))
        self._merge([(condition, first), (~condition, second)])

    def _merge(self, paths: Sequence[tuple[Formula, _Effects]]) -> None:
        """Exactly one of the conditions holds."""
        for cell, value in self._merged(paths):
            self[cell] = value

    def _merged(self, paths: Sequence[tuple[Formula, _Effects]]) -> Iterator[tuple[Hashable, Any]]:
        for cell in dict.fromkeys(cell for _, path in paths for cell in path.written):
            values = [path.written[cell] if cell in path.written else self[cell] for _, path in paths]
            cases = [
                (when, path, value) for (when, path), value in zip(paths, values, strict=True) if value is not None
            ]
            (when, _, first), last = cases[0], cases[-1][2]
            if all(value == first for _, _, value in cases):
                yield cell, first
            elif not isinstance(first, Formula):
                yield cell, functools.reduce(lambda rest, case: chosen(case[0], case[2], rest), cases, None)
            elif len(cases) == 2 and self.is_calculation_long:
                yield cell, _smallest_choice(when, first, last)
            else:
                yield cell, combined("^", [_only(when, value, path.first_record) for when, path, value in cases])

    def chain(self, arms: Sequence[tuple[Condition, Action]], otherwise: Action = lambda: None) -> None:
        """Runs the first arm whose condition holds. Arms nest in groups, which follow each other."""
        failures: list[Formula] = []

        def nest(at: int) -> None:
            if at == len(arms):
                otherwise()
                return
            condition = self.shortened(arms[at][0]())
            failures.append(~condition)
            ends_group = (at + 1) % _MOST_NESTED_ARMS == 0 and at + 1 < len(arms)
            self.branch(condition, arms[at][1], lambda: None if ends_group else nest(at + 1))

        line = self.line
        nest(0)
        for first in range(_MOST_NESTED_ARMS, len(arms), _MOST_NESTED_ARMS):
            # A condition may have reached an `end`, but no other jump can be under way if no arm has run.
            self.line, undecided = line, combined("&", [*failures, ~self[Jump.END]])
            self._branch(undecided, functools.partial(self._afresh, functools.partial(nest, first)))

    def switch(self, cases: Sequence[tuple[Condition, Action]], default: Action | None) -> None:
        """At most one of the conditions holds, so the cases can follow each other, and need not nest."""

        def run() -> None:
            matches = []
            for condition, body in cases:
                matches.append(condition())
                self._branch(self.shortened(matches[-1]), functools.partial(self._afresh, body))
            if default:
                self._branch(self.shortened(~combined("|", matches)), functools.partial(self._afresh, default))

        self.unless_ended(run)

    def for_each_case(self, value: Any, action: Callable[[Any], object]) -> None:
        if isinstance(value, Choice):
            sides = (functools.partial(self.for_each_case, side, action) for side in (value.if_true, value.if_false))
            self.branch(value.condition, *sides)
        else:
            self.unless_ended(lambda: action(value))

    def jump(self, reach: Jump | None) -> None:
        """With None, it goes straight on."""
        self._parts[-1].written.update(_NO_JUMP if reach is None else dict.fromkeys(_JUMPS[: reach + 1], TRUE))

    def land(self, reach: Jump) -> None:
        """Jumps that reach no further end here."""
        self._parts[-1].written.update(dict.fromkeys(_JUMPS[: reach + 1], self[_JUMPS[reach + 1]]))

    def run(self, actions: Iterable[Action]) -> None:
        """Each in turn, in the shots that have not jumped."""
        self._in_turn(functools.partial(self._goes_on, action, Jump.CONTINUE) for action in actions)

    def for_loop(self, passes: Iterable[Action], num_passes: int | None) -> None:
        """The number is None if a pass may leave the loop."""
        with self._budget.loop(self.line, num_passes):
            self._in_turn(functools.partial(self._pass, each) for each in passes)
        self.land(Jump.BREAK)

    def _goes_on(self, action: Action, unless: Jump) -> Formula:
        action()
        stops: Formula = self[unless]
        return TRUE if stops is FALSE else ~stops

    def _pass(self, body: Action, condition: Condition = lambda: TRUE) -> Formula:
        """Whether another follows."""
        self._budget.begin_pass()
        self.jump(None)
        again = object()

        def test() -> None:
            self.jump(None)
            self._shorten_carried()
            self[again] = condition() & ~self[Jump.END]

        goes_on = self.shortened(self._goes_on(body, Jump.BREAK))
        self._branch(goes_on, test, lambda: self.__setitem__(again, FALSE))
        result: Formula = self._parts[-1].written.pop(again)
        return result

    def _shorten_carried(self) -> None:
        written = self._parts[-1].written
        for cell in [cell for cell in self._large_cells if cell in written]:
            written[cell] = self._carried(written[cell])
            del self._large_cells[cell]

    def _in_turn(self, parts: Iterable[Condition], most_uncertain: int | None = None) -> None:
        """Each part says whether the next is to run. They follow each other, as nesting them would go too deep."""
        parts, line, running = iter(parts), self.line, TRUE
        for count, part in enumerate(parts):
            if count > _MOST_PASSES and most_uncertain is not None:
                raise CircuitError(line, f"This loop has not ended after {_MOST_PASSES:,} passes, which is the limit.")
            if (running := part()) is not TRUE and running != TRUE:
                break
        if not running.operands:
            return
        if most_uncertain is not None:
            self._budget.expect_passes(most_uncertain)
        exits, known = [(~running, _Effects(-1))], dict[Hashable, Any]()
        for part in itertools.islice(parts, most_uncertain):
            known.update(_NO_JUMP)
            goes_on, effects = self._apart(part, running, known)
            self._extend(If(line, running, effects.commands, []))
            if goes_on != TRUE:
                before, running = running, self._carried(self.shortened(_only(running, goes_on, effects.first_record)))
                leaves = before ^ running if self.is_calculation_long else before & ~goes_on
                exits.append((leaves, _Effects(-1, written=dict(known))))
            if running == FALSE:
                break
            if len(exits) > _MOST_OPEN_EXITS and self.is_calculation_long:
                # Else the records of every pass would be needed until the last.
                merged = {cell: self._carried(value) for cell, value in self._merged(exits)}
                exits = [(~running, _Effects(-1, written=merged))]
        if most_uncertain is not None and running != FALSE:
            self.add(Until(line, 1, [], running))
        self._merge([*exits, (running, _Effects(-1, written=known))])

    def _extend(self, command: If) -> None:
        """Joins it to the command before, if that has the same condition."""
        last = self.commands[-1] if self.commands else None
        if isinstance(last, If) and last.condition == command.condition and not last.otherwise:
            last.then.extend(command.then)
        elif command.then:
            self.add(command)

    def while_loop(self, condition: Condition, body: Action, most_tries: int | None = None) -> None:
        def loop() -> None:
            line, (again, trial) = self.line, self._apart(lambda: self._pass(body, condition), TRUE)
            if trial.read.isdisjoint(trial.written):
                if again == TRUE:
                    raise CircuitError(line, "This loop never ends: nothing in it changes its condition.")
                self._parts[-1].written |= trial.written
                tries = Until(line, most_tries or limits.DEFAULT_TRIES, trial.commands, again)
                self.commands.extend(trial.commands if again == FALSE else [tries])
            else:
                self.num_records, self.line = trial.first_record, line
                passes = itertools.repeat(functools.partial(self._pass, body, condition))
                self._in_turn(passes, (most_tries or _DEFAULT_UNROLLED_TRIES) - 1)
            self.land(Jump.BREAK)

        with self._budget.loop(self.line, None):
            self.branch(condition(), loop)


def _only(condition: Formula, value: Formula, first_record: int) -> Formula:
    """The AND of the two. The value alone will do if it is 0 whenever the records from that one on are not written."""
    is_own = first_record >= 0 and all(bit.number >= first_record for bit in value.bits())
    return value if is_own and not value.value(lambda _: 0) else condition & value


def _smallest_choice(condition: Formula, if_true: Formula, if_false: Formula) -> Formula:
    if not if_true.operands:
        return condition | if_false if if_true == TRUE else ~condition & if_false
    if not if_false.operands:
        return _smallest_choice(~condition, if_false, if_true)
    # What the two sides share cancels.
    return if_false ^ condition & (if_true ^ if_false)
