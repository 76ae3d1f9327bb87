"""Nearly all of a large file is gates with constant angles on single qubits. Each such text is evaluated only once."""

import re

from tusq_ftqc._circuit.importers.classical_types import on_plain
from tusq_ftqc._circuit.importers.qasm.expressions import ExpressionReader
from tusq_ftqc._circuit.importers.qasm.gates import Gates
from tusq_ftqc._circuit.importers.variables import Qubits

_NUMBER = r"(?>[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?+"
_QUBIT = r"(?:\w+\[[0-9]+\]|\$[0-9]+)"
# A name, any angles, the qubits, and the space before the next statement.
_CALL = re.compile(rf"(\w+)\b *(\((?:[-+*/, ]|{_NUMBER}|pi\b)*+\))? *({_QUBIT}(?:, *{_QUBIT})*) *;(\s*)")
_ONLY_FLOATS = re.compile(r"\((?:-?[0-9]+\.[0-9]+(?:e-?[0-9]+)?[,)])+")


class PlainCalls:
    """For the outermost scope, in which only an alias can give a name a new meaning."""

    def __init__(self, reader: ExpressionReader, gates: Gates, keywords: set[str]) -> None:
        self._reader, self._gates, self._keywords = reader, gates, keywords
        self._angles: dict[str | None, list[float]] = {None: []}
        self._qubits: dict[str, Qubits] = {}

    def forget_names(self) -> None:
        self._qubits.clear()

    def match(self, position: int) -> re.Match[str] | None:
        reader = self._reader
        match = _CALL.match(reader.tokens.text, position)
        is_other = not match or match[1] in self._keywords or match[1] in reader.subroutines or "pi" in reader.globals
        return None if is_other else match

    def run(self) -> None:
        """All that follow each other from here."""
        tokens, machine = self._reader.tokens, self._reader.machine
        position, line = tokens.position, tokens.line
        while match := self.match(position):
            machine.line = line
            name, angles, qubits, space = match.groups()
            if angles not in self._angles:
                self._angles[angles] = self._read_angles(angles, match.start(2))
            try:
                operands = [self._qubits[text] for text in qubits.split(",")]
            except KeyError:
                tokens.move_to(match.start(3))
                operands = [operand() for operand in tokens.listed(self._reader.operand, ";")]
                self._qubits.update(zip(qubits.split(","), operands, strict=True))
            self._gates.apply(name, self._angles[angles], (), operands)
            position, line = match.end(), line + space.count("\n")
        tokens.move_to(position)

    def _read_angles(self, text: str, position: int) -> list[float]:
        if _ONLY_FLOATS.fullmatch(text):
            return list(map(float, text[1:-1].split(",")))
        self._reader.tokens.move_to(position)
        return [on_plain(float, angle()) for angle in self._reader.angles()]
