"""Reads OpenQASM 2 and 3 with Qiskit's parsers, and puts a line on every refusal."""

import contextlib
import io
import re
from typing import Any

from tusq_ftqc._circuit.operations import Operation
from tusq_ftqc._circuit.readers.qiskit_circuits import LINE_MARK, read_qiskit
from tusq_ftqc._circuit.readers.qiskit_conditions import load
from tusq_ftqc._support.text_files import split_lines

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.S)
# A gate's definition, which is passed over, or else the start of a statement that may do something.
_STATEMENT = re.compile(
    r"\bgate\b[^{]*\{[^}]*(?=\})|([;{}]\s*)(?=[A-Za-z_])(?!(?:else|case|default|gate|include|[qc]reg|qubit|opaque)\b)"
)
_MARK_REGISTER = "tusq_line_marks"


def is_qasm(text: str) -> bool:
    return re.match(r"\ufeff?(?:\s|//[^\n]*\n|/\*(?:(?!\*/).)*\*/)*+OPENQASM\b", text, re.S) is not None


def read_qasm(text: str, folder: str = "") -> tuple[Operation, ...]:
    """Files that an OpenQASM 2 program includes are looked for in the folder."""
    # Comments go, as they may be in any encoding; their line breaks stay.
    text = "\n".join(split_lines(text.removeprefix("\ufeff")))
    text = _COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    if not text.strip():
        raise ValueError("There is no OpenQASM program here, only comments or nothing. Save or export it again.")
    is_version_2 = re.match(r"\s*OPENQASM\s+2", text) or ("OPENQASM" not in text and "qelib1.inc" in text)

    def parse(source: str) -> Any:
        return _parse_version_2(source, folder) if is_version_2 else _parse_version_3(source)

    try:
        marked = parse(_with_line_marks(text))
    except ValueError:
        # The user's own text gives the message, or loads without its lines.
        return read_qiskit(parse(text))
    return read_qiskit(marked, _MARK_REGISTER)


def _with_line_marks(text: str) -> str:
    """No line moves. A program on physical qubits can have no register, so there the marks stand on one of those."""
    physical = re.search(r"\$[0-9]+", text)
    qubit = physical[0] if physical else f"{_MARK_REGISTER}[0]"
    line, counted = 1, 0

    def mark(match: re.Match[str]) -> str:
        nonlocal line, counted
        line, counted = line + text.count("\n", counted, match.end()), match.end()
        return f"{match[0]}U({line},{LINE_MARK},0) {qubit};" if match[1] else match[0]

    declaration = "" if physical else f"qreg {_MARK_REGISTER}[1];"
    return re.sub(r"\s*(?:OPENQASM[^;]*;)?", lambda match: match[0] + declaration, _STATEMENT.sub(mark, text), count=1)


def _parse_version_2(text: str, folder: str) -> Any:
    qasm2 = load("qiskit.qasm2")
    # Qiskit writes gates that the original qelib1.inc lacks, but a program's own definitions come first.
    defined = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", text))
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    try:
        return qasm2.loads(text, include_path=(folder or ".",), custom_instructions=known)
    except (qasm2.QASM2Error, RecursionError) as error:
        raise ValueError(_with_line(error)) from None


def _parse_version_3(text: str) -> Any:
    importer = load("qiskit_qasm3_import")
    complaints = io.StringIO()
    try:
        # The grammar's parser prints its complaints, and raises an exception that may not hold them.
        with contextlib.redirect_stderr(complaints):
            return importer.parse(text)
    except Exception as error:
        raise ValueError(_with_line(error, complaints.getvalue())) from None


def _with_line(error: BaseException, printed: str = "") -> str:
    message = " ".join((str(error).strip("'\"") or printed).split())
    if match := re.match(r"(?:<input>:|L|line )?([0-9]+)[,:]C?[0-9]+:? (.*)", message):
        return f"line {match[1]}: {match[2]}"
    cause: BaseException | None = error
    while cause:
        for part in (cause, *cause.args):
            if token := getattr(part, "offendingToken", None):
                return f"line {token.line}: unexpected '{token.text}'"
        cause = cause.__cause__
    return message or f"The text is not valid OpenQASM ({type(error).__name__})."
