"""Reads blocks, branches, loops and subroutines."""

import dataclasses
import functools
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any

from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._circuit.importers import variables
from tusq_ftqc._circuit.importers.classical_types import (
    BOOL,
    LITERAL,
    Type,
    Value,
)
from tusq_ftqc._circuit.importers.commands import If
from tusq_ftqc._circuit.importers.machine import Action, Condition, Jump
from tusq_ftqc._circuit.importers.qasm.declarations import DeclarationReader
from tusq_ftqc._circuit.importers.qasm.expressions import Expression, check_count
from tusq_ftqc._circuit.importers.values import by_cases, truth
from tusq_ftqc._circuit.importers.variables import Qubits, Variable, indices_of

JUMPS = {"break": Jump.BREAK, "continue": Jump.CONTINUE, "return": Jump.RETURN, "end": Jump.END}
# The name under which a subroutine finds the variable of its result.
_RESULT = " result"


class ControlFlowReader(DeclarationReader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._subroutine_sizes: dict[str, int] = {}
        # The keywords of the loops and definitions around the statement that is being read, and "include".
        self._around: list[str] = []
        # The first word of each inner statement, and each target of a measurement. They show what a loop's body does.
        self._seen: list[str] = []
        self._max_tries: int | None = None
        self._is_qiskits_version_2 = False

    def _statement(self) -> Action:
        raise NotImplementedError

    def _at(self, line: int, action: Callable[[], Any]) -> Callable[[], Any]:
        """The statements of a gate, and those of an included file, keep the line of the one that uses them."""
        if "gate" in self._around or "include" in self._around:
            return action

        def run() -> Any:
            self.machine.line = line
            return action()

        return run

    def _body(self, around: str = "") -> list[Action]:
        """Statements in braces, or a single one."""
        if self.tokens.skip("{"):
            return self._rest_of_block(around)
        self._around.append(around)
        statement = self._statement()
        self._around.pop()
        return [statement]

    def _rest_of_block(self, around: str = "") -> list[Action]:
        self._around.append(around)
        statements = []
        while not self.tokens.skip("}"):
            if not self.tokens.next:
                raise self.tokens.unexpected("'}'")
            statements.append(self._statement())
        self._around.pop()
        return statements

    def _run(self, statements: Sequence[Action], names: dict[str, Any] | None = None, is_call: bool = False) -> None:
        outer, line = self.scopes, self.machine.line
        self.scopes = [*(outer[:2] if is_call else outer), names or {}]
        self.machine.run(statements)
        self.scopes, self.machine.line = outer, line

    def _block(self) -> Action:
        return functools.partial(self._run, self._body())

    def _subroutine(self) -> Action:
        tokens = self.tokens
        tokens.take()
        name = self.new_name()
        tokens.expect("(")
        parameters = tokens.listed(self._parameter, ")")
        result_type = self.scalar_type() if tokens.skip("->") else None
        tokens.expect("{")
        body = self._rest_of_block("def")

        def call(arguments: list[Any]) -> Any:
            check_count(name, "arguments", len(parameters), len(arguments))
            names = {own: passed(given) for (own, passed), given in zip(parameters, arguments, strict=True)}
            result = names[_RESULT] = result_type and Variable.declared(self.machine, result_type())
            self.machine.unless_ended(lambda: self._run(body, names, is_call=True))
            self.machine.land(Jump.RETURN)
            return result and result.read(self.machine)

        def define() -> None:
            self.subroutines[name], self._subroutine_sizes[name] = call, len(parameters)

        return define

    def _parameter(self) -> tuple[str, Callable[[Any], Any]]:
        """Its name, and what turns an argument into what that name stands for."""
        tokens = self.tokens
        if tokens.skip("readonly") or tokens.skip("mutable"):
            self.variable_type()
            return tokens.name(), lambda array: array
        if tokens.next not in ("qubit", "qreg", "creg"):
            own = self.scalar_type()
            return tokens.name(), lambda given: self._copy(own(), given)
        is_quantum, name, size = self.register()
        if not is_quantum:
            return name, lambda given: self._copy(Type("bit", self.size(size)) if size else BOOL, given)

        def qubits(given: Any) -> Qubits:
            check_count(name, "qubits", self.size(size) if size else 1, len(indices_of(given)))
            return Qubits(given.indices, size is not None)

        return name, functools.partial(by_cases, qubits)

    def _copy(self, own: Type, given: Any) -> Variable:
        variable = Variable.declared(self.machine, own)
        variables.write(self.machine, variable, variables.read(self.machine, given))
        return variable

    def _jump(self) -> Action:
        keyword = self.tokens.next
        innermost = next((each for each in reversed(self._around) if each in ("loop", "def", "gate")), "")
        if keyword != "end" and ("def" not in self._around if keyword == "return" else innermost != "loop"):
            raise ValueError(f"This '{keyword}' stands in no {'subroutine' if keyword == 'return' else 'loop'}.")
        self.tokens.take()
        assign = self.assignment("=") if keyword == "return" and self.tokens.next != ";" else None
        self.tokens.expect(";")

        def jump() -> None:
            if assign:
                assign(lambda: self.named(_RESULT))
            self.machine.jump(JUMPS[keyword])

        return jump

    def _condition(self) -> Condition:
        line = self.tokens.line
        self.tokens.take()
        expression = self.enclosed("(", ")")
        return self._at(line, lambda: truth(self.scalar(expression).number))

    def _if(self) -> Action:
        condition, start = self._condition(), self.tokens.position
        arms = [(condition, self._block())]
        if self._is_qiskits_version_2 and not self._around and self.tokens.next != "else":
            return functools.partial(self._if_for_each_qubit, arms, self.tokens.text[start : self.tokens.position])
        while self.tokens.skip("else"):
            if self.tokens.next != "if":
                return functools.partial(self.machine.chain, arms, self._block())
            arms.append((self._condition(), self._block()))
        return functools.partial(self.machine.chain, arms)

    def _if_for_each_qubit(self, arms: list[tuple[Condition, Action]], body: str) -> None:
        """On a register, each application is a block of its own. Idle noise and strong ids depend on that."""
        commands, first = self.machine.commands, len(self.machine.commands)
        self.machine.chain(arms)
        operands = [self.globals.get(name) for name in re.findall(r"(\w+)\s*(?:[,;]|->)", body)]
        count = max((len(each.indices) for each in operands if isinstance(each, Qubits)), default=1)
        if (
            commands[first:]
            and isinstance(whole := commands[-1], If)
            and 1 < count <= len(whole.then)
            and "{" not in body
        ):
            size = len(whole.then) // count
            commands[-1:] = [
                dataclasses.replace(whole, then=whole.then[at : at + size]) for at in range(0, len(whole.then), size)
            ]

    def _switch(self) -> Action:
        tokens, cases = self.tokens, list[tuple[list[Expression], list[Action]]]()
        tokens.take()
        target = self.enclosed("(", ")")
        tokens.expect("{")
        while tokens.skip("case"):
            cases.append((tokens.listed(self.expression, "{"), self._rest_of_block()))
        default = self._block() if tokens.skip("default") else None
        tokens.expect("}")

        def run() -> None:
            labels = [[Value(LITERAL, self.constant(label)) for label in own] for own, _ in cases]
            if sum(map(len, labels)) > len({label for own in labels for label in own}):
                raise ValueError("Two cases have the same label. Remove one.")
            matches: Callable[..., Formula] = functools.partial(self.operators.is_among, self.scalar(target))
            arms = [
                (functools.partial(matches, own), functools.partial(self._run, body))
                for own, (_, body) in zip(labels, cases, strict=True)
            ]
            self.machine.switch(arms, default)

        return run

    def _while(self) -> Action:
        most_tries, self._max_tries = self._max_tries, None
        condition, body = self._condition(), functools.partial(self._run, self._body("loop"))
        return functools.partial(self.machine.while_loop, condition, body, most_tries)

    def _for(self) -> Action:
        tokens = self.tokens
        tokens.take()
        own_type, name = self.scalar_type(), tokens.name()
        tokens.expect("in")
        items, first_seen = self._loop_items(), len(self._seen)
        body = self._body("loop")
        seen = set(self._seen[first_seen:])

        def one_pass(own: Type, item: Value | int) -> None:
            value = (item if isinstance(item, Value) else Value(LITERAL, item)).cast(own)
            # A constant is much cheaper than a variable.
            self._run(body, {name: self._copy(own, value) if seen & {name, "let"} else value})

        def run(values: Sequence[Any]) -> None:
            own, may_leave = own_type(), seen & {"break", "return", "end"}
            passes = (functools.partial(one_pass, own, item) for item in values)
            self.machine.for_loop(passes, None if may_leave else len(values[: sys.maxsize]))

        return lambda: self.machine.for_each_case(items(), run)

    def _loop_items(self) -> Expression:
        if self.tokens.skip("["):
            index = self.index()
            self.tokens.expect("]")
            return lambda: by_cases(_range_of, index())
        source = self.right_side()

        def items() -> Any:
            value = self.value(source)
            if isinstance(value, Value) and value.type == LITERAL:
                raise ValueError("A loop runs over a range, a set, an array or a register, as in [0:9] or {1, 5}.")
            return value if isinstance(value, list) else list(map(Value.of_bit, value.bits))

        return items


def _range_of(index: Any) -> range:
    if not isinstance(index, slice) or index.start is None or index.stop is None:
        raise ValueError("A loop's range needs both of its ends, as in [0:9].")
    return variables.inclusive_range(index.start, index.stop, 1 if index.step is None else index.step)
