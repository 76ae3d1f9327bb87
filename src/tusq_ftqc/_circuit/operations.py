"""A circuit as a list of statements, in the tagged form that Stim can carry."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence

import stim

# By canonical name. Stim builds this table anew on every call.
GATES = stim.gate_data()


@dataclasses.dataclass(frozen=True, slots=True)
class Rotation:
    """exp(-iπ · angle · P / 2), where P is the axis on each target, or each target's own product if it is empty."""

    axis: str
    angle: float


@dataclasses.dataclass(frozen=True, slots=True)
class Instruction:
    """One Stim instruction. The name, the tag (with its escapes) and the targets are as Stim prints them."""

    name: str
    tag: str
    args: tuple[float, ...]
    targets: tuple[str, ...]
    line: int
    # What the tag makes of the instruction, if it is one of the dialect's.
    rotations: tuple[Rotation, ...] = ()
    # AMPLITUDE_DAMPING, PHASE_DAMPING, LEAKAGE or EXP_VAL.
    extension: str = ""

    def at(self, line: int) -> Instruction:
        # Several times faster than dataclasses.replace, which would be a fifth of the time to read a circuit.
        return Instruction(self.name, self.tag, self.args, self.targets, line, self.rotations, self.extension)

    @property
    def kind(self) -> str:
        return self.extension or self.name

    @property
    def collapses(self) -> bool:
        """Whether it measures or resets qubits. Heralds and MPAD only write records."""
        return bool(GATES[self.name].is_reset) or (self.name.startswith("M") and self.name != "MPAD")


@dataclasses.dataclass(frozen=True, slots=True)
class Repeat:
    count: int
    tag: str
    body: tuple[Statement, ...]
    line: int


Statement = Instruction | Repeat


class CircuitError(ValueError):
    """A fault in a circuit, at a line."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(line, problem)
        self.line = line
        self.problem = problem

    def __str__(self) -> str:
        return f"line {self.line}: {self.problem}"


def instructions_of(statements: Sequence[Statement]) -> Iterator[Instruction]:
    """Every instruction, with the body of a REPEAT block once."""
    for statement in statements:
        if isinstance(statement, Repeat):
            yield from instructions_of(statement.body)
        else:
            yield statement


def unrolled(statements: Sequence[Statement]) -> Iterator[Instruction]:
    """Every instruction, as often as it runs."""
    for statement in statements:
        if isinstance(statement, Repeat):
            yield from list(unrolled(statement.body)) * statement.count
        else:
            yield statement


def total(statements: Sequence[Statement], count: Callable[[Instruction], int]) -> int:
    """Adds up a count over the instructions, with REPEAT blocks unrolled."""
    return sum(s.count * total(s.body, count) if isinstance(s, Repeat) else count(s) for s in statements)


def is_plain_stim(statements: Sequence[Statement]) -> bool:
    """Whether Stim, which ignores tags, sees the same circuit."""
    return not any(instruction.rotations or instruction.extension for instruction in instructions_of(statements))


def rewritten(
    statements: Sequence[Statement], rewrite: Callable[[Instruction], Iterable[Instruction]]
) -> list[Statement]:
    """Replaces each instruction, inside REPEAT blocks too, by any number of others."""
    result: list[Statement] = []
    for statement in statements:
        if isinstance(statement, Repeat):
            result.append(dataclasses.replace(statement, body=tuple(rewritten(statement.body, rewrite))))
        else:
            result += rewrite(statement)
    return result


def to_text(statements: Sequence[Statement], indent: str = "") -> str:
    """Stim's format with every digit of each argument, where Stim itself would print six."""
    lines = []
    for statement in statements:
        tag = f"[{statement.tag}]" if statement.tag else ""
        if isinstance(statement, Repeat):
            body = to_text(statement.body, indent + "    ")
            lines.append(f"{indent}REPEAT{tag} {statement.count} {{\n{body}{indent}}}\n")
        else:
            args = f"({', '.join([repr(arg).removesuffix('.0') for arg in statement.args])})" if statement.args else ""
            lines.append(" ".join([indent + statement.name + tag + args, *statement.targets]) + "\n")
    return "".join(lines)
