"""Splits text into lines and blocks, and lets Stim read each instruction."""

import dataclasses
import re
from collections.abc import Iterable

import stim

from tusq_ftqc._circuit import blocks
from tusq_ftqc._circuit.conditionals import append_identity
from tusq_ftqc._circuit.else_if import TOO_DEEP, chained, within_nesting_limit
from tusq_ftqc._circuit.formulas import read_formula
from tusq_ftqc._circuit.operations import Block, Branch, CircuitError, Gate, Instruction, Operation
from tusq_ftqc._circuit.printing import to_text
from tusq_ftqc._circuit.readers import dialect
from tusq_ftqc._circuit.readers.common_lines import read_common_line, with_other_qubits
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import Target, read_targets
from tusq_ftqc._support import limits
from tusq_ftqc._support.text_files import split_lines

# Name, tag, arguments, and the targets up to any comment.
_INSTRUCTION = re.compile(r"(\w+)(?:\[([^\]]*)\])?(?:\(([^)#]*)\))?([^#]*)")
_BLOCK = re.compile(r"(REPEAT|SELECT|IF|ELSE\s+IF|ELSE)\b(?:\[([^\]]*)\])?([^{#]*)\{", re.I)
_EXAMPLES = {"REPEAT": "REPEAT 10 {", "SELECT": "SELECT 100 {", "IF": "IF rec[-1] {", "ELSE": "} ELSE {"}
# Spaces, and OpenQASM's comments.
_BLANK = r"\ufeff?(?:\s|//[^\n]*\n|/\*(?:(?!\*/).)*\*/)*+"
# Their heads seldom repeat.
_WITH_COORDINATES = ("DETECTOR", "QUBIT_COORDS")
_CHAIN_LINKS = ("E", "CORRELATED_ERROR", "ELSE_CORRELATED_ERROR")


def is_qasm(text: str) -> bool:
    """The version is optional, so a program may also begin with an include or with its qubits."""
    return re.match(rf"{_BLANK}(?:OPENQASM\b|include\s*\"|qreg\s|qubit[\s\[])", text, re.S) is not None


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
        raise ValueError(TOO_DEEP)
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


@dataclasses.dataclass
class _Open:
    # None for an ELSE.
    block: Block | None
    line: int
    # What it stands in.
    outer: list[Operation]
    # The IF and the ELSE IF blocks that it follows.
    arms: list[Branch]


class _Parser:
    def __init__(self) -> None:
        self.block: list[Operation] = []
        self.open: list[_Open] = []
        # The IF and the ELSE IF blocks that have just been closed. They wait here, as an ELSE may follow.
        self.arms: list[Branch] = []
        self.has_else = False
        self.previous_name = ""
        self.has_three_qubit_channel = False
        self.detached_else_line = 0
        # Circuits repeat most of their lines. For each: its name, and its instructions.
        self.known_lines: dict[str, tuple[str, list[Instruction]]] = {}
        # And more of them differ only in their qubits.
        self.known_heads: dict[str, tuple[str, Instruction]] = {}

    def read_line(self, text: str, line: int) -> None:
        while text and not text.startswith("#"):
            if text.startswith("}"):
                self._close_block()
                text = text[1:].lstrip()
            elif "{" in text and (match := _BLOCK.match(text)):
                self._open_block(match[1].upper().split(), match[2] or "", match[3].strip(), line)
                text = text[match.end() :].lstrip()
            else:
                if self.arms:
                    self._end_chain()
                self._add_instruction(text, line)
                return
            self.previous_name = ""

    def finish(self) -> tuple[Operation, ...]:
        if self.open:
            last = self.open[-1]
            name = last.block.name if last.block else "ELSE"
            raise CircuitError(last.line, f"This {name} block is never closed. Add a line with '}}'.")
        self._end_chain()
        if self.has_three_qubit_channel and self.detached_else_line:
            # Those channels become chains themselves, which a detached link would join.
            raise CircuitError(
                self.detached_else_line,
                "In a circuit with three-qubit channels, ELSE_CORRELATED_ERROR must directly follow its E. Move it.",
            )
        return within_nesting_limit(self.block) if self.has_else else tuple(self.block)

    def _open_block(self, words: list[str], tag: str, text: str, line: int) -> None:
        _read_with_stim(f"TICK[{tag}]")
        if words[0] != "ELSE":
            self._end_chain()
        elif not self.arms:
            raise ValueError("This ELSE follows no IF block. Put it right after the '}' of one.")
        elif words == ["ELSE"] and (text or tag):
            raise ValueError("ELSE takes no condition and no tag. For a condition, write ELSE IF.")
        self.has_else |= words[0] == "ELSE"
        block = None if words == ["ELSE"] else blocks.opened(words[-1], tag, text, line)
        self.open.append(_Open(block, line, self.block, self.arms))
        self.block, self.arms = [], []
        if len(self.open) > limits.MAX_NESTING:
            raise ValueError(TOO_DEEP)

    def _close_block(self) -> None:
        if not self.open:
            raise ValueError("This '}' closes no block. Remove it.")
        self._end_chain()
        closed, body = self.open.pop(), tuple(self.block)
        self.block, self.arms = closed.outer, closed.arms
        if closed.block is None:
            self._end_chain(body)
        elif isinstance(closed.block, Branch):
            self.arms.append(dataclasses.replace(closed.block, body=body))
        else:
            self.block.append(blocks.understood(dataclasses.replace(closed.block, body=body)))

    def _end_chain(self, otherwise: tuple[Operation, ...] = ()) -> None:
        if self.arms:
            self.block.append(chained(self.arms, otherwise))
            self.arms = []

    def _read_new(self, text: str, line: int) -> tuple[str, list[Instruction]]:
        head, _, targets = text.partition(" ")
        if (known := self.known_heads.get(head)) and (op := with_other_qubits(known[1], targets, line)):
            return known[0], [op]
        name, instructions = _read_instruction(text, line)
        if name in _WITH_COORDINATES:
            return name, instructions
        # A gate of the dialect on several qubits at once becomes something else than its head and its targets.
        is_single = len(instructions) == 1 and dialect.SIGNATURES.get(name, (0, 1))[1] == 1
        if is_single and with_other_qubits(instructions[0], targets, line) == instructions[0]:
            self.known_heads[head] = name, instructions[0]
        return name, instructions

    def _add_instruction(self, text: str, line: int) -> None:
        if known := self.known_lines.get(text):
            name, instructions = known[0], [op.replaced(line=line) for op in known[1]]
        else:
            name, instructions = self.known_lines[text] = self._read_new(text, line)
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
    if name in _EXAMPLES:
        raise ValueError(f"A block starts with its heading and a brace on one line, as in '{_EXAMPLES[name]}'.")
    if name == "REQUIRE":
        _read_with_stim(f"TICK[{match[2] or ''}]")
        condition = read_formula(text[match.end(2) + 1 if match[2] is not None else match.end(1) :].partition("#")[0])
        return name, [blocks.requirement(condition, line, match[2] or "")]
    if name in ("RX", "RY", "RZ") and match[3] is not None:
        raise ValueError(f"{name} is a reset, and takes no angle. The rotation is R_{name[1]}, in half-turns.")

    # Any kind of space separates targets, though Stim knows only two.
    targets = match[4] if match[4].isprintable() else re.sub(r"[^\S ]", " ", match[4])
    if name in dialect.CONTROLLABLE and ("rec[" in targets or "sweep[" in targets):
        stim_lines = dialect.controlled_lines(name, match[2] or "", match[3], targets)
    elif name in dialect.SIGNATURES:
        stim_lines = dialect.to_stim_lines(name, match[2] or "", match[3], targets.strip())
    else:
        stim_lines = [text[: match.start(4)] + targets]
    instructions = [read_common_line(each, line) or _read_tagged(each, line) for each in stim_lines]
    if name == "SPP" and (found := blocks.read_guard(instructions[0])) and found[0] == "REQUIRE":
        return name, [blocks.requirement(read_formula(found[1]), line, found[2]) for _ in instructions[0].targets]
    return name, instructions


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
