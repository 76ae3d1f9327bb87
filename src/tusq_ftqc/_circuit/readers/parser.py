"""Splits text into lines and blocks, and lets Stim read each instruction."""

import dataclasses
import re
from collections.abc import Iterable

import stim

from tusq_ftqc._circuit.conditionals import append_identity
from tusq_ftqc._circuit.operations import CircuitError, Gate, Instruction, Operation, Repeat
from tusq_ftqc._circuit.printing import to_text
from tusq_ftqc._circuit.readers import dialect
from tusq_ftqc._circuit.readers.common_lines import read_common_line
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import Target, read_targets
from tusq_ftqc._support import limits
from tusq_ftqc._support.text_files import split_lines

# Name, tag, arguments, and the targets up to any comment.
_INSTRUCTION = re.compile(r"(\w+)(?:\[([^\]]*)\])?(?:\(([^)#]*)\))?([^#]*)")
_REPEAT = re.compile(r"REPEAT(?:\[([^\]]*)\])?\s+([0-9]+)\s*\{", re.I)
_CHAIN_LINKS = ("E", "CORRELATED_ERROR", "ELSE_CORRELATED_ERROR")


def parse(text: str) -> tuple[Operation, ...]:
    """Reads a circuit in the written or the tagged form.

    Raises:
        CircuitError: The text is not a circuit.
    """
    return parse_lines(enumerate(split_lines(text.removeprefix("\ufeff")), start=1))


def parse_lines(lines: Iterable[tuple[int, str]]) -> tuple[Operation, ...]:
    """Each line comes with the number by which messages and reports name it."""
    parser = _Parser()
    for number, line in lines:
        try:
            parser.read_line(line.strip(), number)
        except (ValueError, IndexError) as error:
            raise CircuitError(number, _one_line(str(error))) from None
    return parser.finish()


def bracketed(tag: str) -> str:
    """The tag as Stim writes it, with its escapes; nothing if it is empty."""
    return str(stim.CircuitInstruction("TICK", tag=tag)).removeprefix("TICK")


def exact_text(circuit: stim.Circuit, depth: int = 0) -> str:
    """Like str(circuit), line for line, but without rounding the arguments."""
    if depth > limits.MAX_NESTING:
        raise ValueError(f"REPEAT blocks are nested more than {limits.MAX_NESTING} deep, which is the limit.")
    lines = []
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            tag = bracketed(item.tag)
            lines.append(f"REPEAT{tag} {item.repeat_count} {{\n{exact_text(item.body_copy(), depth + 1)}}}\n")
        else:
            name, tag, args, targets = _parts_of(item)
            lines.append(to_text([Instruction(name, tag, args, targets, 0, name)]))
    return "".join(lines)


def _parts_of(carrier: stim.CircuitInstruction) -> tuple[str, str, tuple[float, ...], tuple[Target, ...]]:
    """Its name, tag, arguments and targets."""
    # Stim's own printing is the fastest way to its targets.
    match = _INSTRUCTION.match(str(carrier))
    assert match
    args = () if match[3] is None else tuple(carrier.gate_args_copy())
    return match[1], match[2] or "", args, read_targets(match[4].split())


def _one_line(message: str) -> str:
    message = "".join(c if c.isprintable() else "?" for c in " ".join(message.split()))
    return message if len(message) <= 400 else f"{message[:250]} ... {message[-140:]}"


class _Parser:
    def __init__(self) -> None:
        self.block: list[Operation] = []
        # Each open REPEAT, with the block that it stands in.
        self.open: list[tuple[Repeat, list[Operation]]] = []
        self.previous_name = ""
        self.has_three_qubit_channel = False
        self.detached_else_line = 0
        # Circuits repeat most of their lines. For each: its name, and its instructions.
        self.known_lines: dict[str, tuple[str, list[Instruction]]] = {}

    def read_line(self, text: str, line: int) -> None:
        while text and not text.startswith("#"):
            if text.startswith("}"):
                self._close_block()
                text = text[1:].lstrip()
            elif "{" in text and (match := _REPEAT.match(text)):
                self._open_block(match[2], match[1] or "", line)
                text = text[match.end() :].lstrip()
            else:
                self._add_instruction(text, line)
                return
            self.previous_name = ""

    def finish(self) -> tuple[Operation, ...]:
        if self.open:
            raise CircuitError(self.open[-1][0].line, "This REPEAT block is never closed. Add a line with '}'.")
        if self.has_three_qubit_channel and self.detached_else_line:
            # Those channels become chains themselves, which a detached link would join.
            raise CircuitError(
                self.detached_else_line,
                "In a circuit with three-qubit channels, ELSE_CORRELATED_ERROR must directly follow its E. Move it.",
            )
        return tuple(self.block)

    def _open_block(self, count: str, tag: str, line: int) -> None:
        if len(count) > 30 or int(count) >= 1 << 63:
            raise ValueError(f"The REPEAT count {count} is above the limit of 2^63 - 1. Lower it.")
        if not int(count):
            raise ValueError("A REPEAT count must be at least 1. Remove the block instead.")
        if len(self.open) == limits.MAX_NESTING:
            raise ValueError(f"REPEAT blocks are nested more than {limits.MAX_NESTING} deep, which is the limit.")
        _read_with_stim(f"TICK[{tag}]")
        self.open.append((Repeat(int(count), tag, (), line), self.block))
        self.block = []

    def _close_block(self) -> None:
        if not self.open:
            raise ValueError("This '}' closes no REPEAT block. Remove it.")
        repeat, outer = self.open.pop()
        outer.append(dataclasses.replace(repeat, body=tuple(self.block)))
        self.block = outer

    def _add_instruction(self, text: str, line: int) -> None:
        if known := self.known_lines.get(text):
            name, instructions = known[0], [op.replaced(line=line) for op in known[1]]
        else:
            name, instructions = self.known_lines[text] = _read_instruction(text, line)
        if name == "ELSE_CORRELATED_ERROR" and self.previous_name not in _CHAIN_LINKS:
            self.detached_else_line = line
        self.has_three_qubit_channel |= name in dialect.THREE_QUBIT_CHANNELS
        self.previous_name = name
        for op in instructions:
            if op.kind in ("I", "II") and isinstance(op, Gate):
                append_identity(self.block, op)
            else:
                self.block.append(op)


def _read_instruction(text: str, line: int) -> tuple[str, list[Instruction]]:
    """Its name as written, and its tagged form."""
    if common := read_common_line(text, line):
        return common.name, [common]
    match = _INSTRUCTION.match(text)
    if not match:
        raise ValueError(f"Expected a gate name, but found {text[:40]!r}. Is this a circuit in Stim's format?")
    name = match[1].upper()
    if name == "REPEAT":
        raise ValueError("A block starts with a whole count and a brace on one line, as in 'REPEAT 10 {'.")
    if name in ("RX", "RY", "RZ") and match[3] is not None:
        raise ValueError(f"{name} is a reset, and takes no angle. The rotation is R_{name[1]}, in half-turns.")

    # Any kind of space separates targets, though Stim knows only two.
    targets = match[4] if match[4].isprintable() else re.sub(r"[^\S ]", " ", match[4])
    if name in dialect.CONTROLLABLE and ("rec[" in targets or "sweep[" in targets):
        stim_lines = dialect.controlled_lines(name, match[2] or "", match[3], targets)
    elif name in dialect.SIGNATURES:
        stim_lines = dialect.to_stim_lines(name, match[2] or "", match[3], targets)
    else:
        stim_lines = [text[: match.start(4)] + targets]
    return name, [read_common_line(each, line) or _read_tagged(each, line) for each in stim_lines]


def _read_tagged(text: str, line: int) -> Instruction:
    name, tag, args, targets = _parts_of(_read_with_stim(text)[0])
    return instruction(name, targets, line, args, tag)


def _read_with_stim(line: str) -> stim.Circuit:
    # Stim reads bytes, and could quote half a character in its message.
    if not (line.isascii() and line.isprintable()):
        outside_tag = re.sub(r"^\w+\[[^\]]*\]", "", line, count=1, flags=re.ASCII)
        strange = [c for c in outside_tag if not (c.isascii() and c.isprintable()) and c != "\t"]
        if strange:
            raise ValueError(f"The character {strange[0]!a} can stand only in a comment or a tag. Retype the line.")
    try:
        # The newline keeps Stim from reading on for ever after an unclosed tag.
        return stim.Circuit(line + "\n")
    except ValueError as error:
        if "Number too large" in str(error):
            raise ValueError(f"A target's index is above the limit of {limits.MAX_INDEX:,}. Renumber from 0.") from None
        raise ValueError(dialect.with_suggestion(str(error), re.split(r"\W", line)[0].upper())) from None
