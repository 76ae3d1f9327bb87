"""The first lines of blocks, and the tagged form of adaptive ones.

In that form an IF or a SELECT is a `REPEAT 1` whose first instruction is a guard: an anti-Hermitian SPP, which Stim
stores but refuses to run. The guard's tag is the block's first line. An ELSE is such a block at the end of its IF, and
a REQUIRE is a guard by itself.
"""

import dataclasses
import re

from tusq_ftqc._circuit.formulas import Formula, read_formula
from tusq_ftqc._circuit.operations import Block, Branch, Instruction, Operation, Repeat, Require, Select
from tusq_ftqc._circuit.targets import read_product
from tusq_ftqc._support import limits

_GUARD = read_product("X0*Z0")
_GUARD_TAG = re.compile(r"(IF|ELSE|SELECT|REQUIRE)\b ?([^:]*):?(.*)")
# Stim's escape for "]" in a tag.
ESCAPED_BRACKET = "\\C"


def heading(block: Block) -> str:
    """What stands between its name and its brace."""
    if isinstance(block, Branch):
        return str(block.condition)
    assert isinstance(block, Repeat | Select)
    return str(block.count if isinstance(block, Repeat) else block.most_tries)


def opened(name: str, tag: str, text: str, line: int) -> Block:
    """An empty block, from the parts of its first line."""
    if name == "IF":
        return Branch(tag, (), line, read_formula(text))
    if name == "SELECT":
        if not re.fullmatch("[0-9]{0,10}", text) or not 0 < int(text or 1) <= limits.MAX_TRIES:
            raise ValueError(f"SELECT takes its most tries, from 1 to {limits.MAX_TRIES:,}, as in 'SELECT 100 {{'.")
        return Select(tag, (), line, int(text or limits.DEFAULT_TRIES))
    if not re.fullmatch("[0-9]+", text):
        raise ValueError("A block starts with a whole count and a brace on one line, as in 'REPEAT 10 {'.")
    if len(text) > 30 or int(text) >= 1 << 63:
        raise ValueError(f"The REPEAT count {text} is above the limit of 2^63 - 1. Lower it.")
    if not int(text):
        raise ValueError("A REPEAT count must be at least 1. Remove the block instead.")
    return Repeat(tag, (), line, int(text))


def requirement(condition: Formula, line: int, tag: str = "") -> Require:
    return Require("REQUIRE", tag, (), (), line, "REQUIRE", condition)


def guard(name: str, text: str, own_tag: str = "") -> str:
    return f"SPP[{f'{name} {text}'.rstrip().replace(']', ESCAPED_BRACKET)}{f':{own_tag}' * bool(own_tag)}] {_GUARD}"


def read_guard(op: Operation) -> tuple[str, str, str] | None:
    """The arguments of `guard`."""
    is_guard = isinstance(op, Instruction) and op.name == "SPP" and set(op.targets) == {_GUARD}
    match = _GUARD_TAG.fullmatch(op.tag) if is_guard else None
    return (match[1], match[2].replace(ESCAPED_BRACKET, "]"), match[3]) if match else None


def _guard_of(op: Operation) -> tuple[str, str, str] | None:
    return read_guard(op.body[0]) if isinstance(op, Repeat) and op.body else None


def understood(block: Block) -> Block:
    """The adaptive block that it carries, if any."""
    found = _guard_of(block)
    if not found or found[0] == "ELSE":
        return block
    assert isinstance(block, Repeat)
    result = dataclasses.replace(opened(found[0], block.tag, found[1], block.line), body=block.body[1:])
    last = block.body[-1]
    if (
        isinstance(result, Branch)
        and isinstance(last, Repeat)
        and (last.count, _guard_of(last)) == (1, ("ELSE", "", ""))
    ):
        result = dataclasses.replace(result, body=result.body[:-1], otherwise=last.body[1:])
    # Stim multiplies a lone block by raising its count.
    return result if block.count == 1 else Repeat("", (result,), block.line, block.count)
