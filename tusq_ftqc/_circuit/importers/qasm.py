"""Tells the versions of OpenQASM apart. Reads version 2 with Qiskit's parser, and puts a line on every refusal."""

import re
from typing import Any

from tusq_ftqc._circuit.importers.qasm3.statements import read_version_3
from tusq_ftqc._circuit.importers.qiskit_circuits import LINE_MARK, read_qiskit
from tusq_ftqc._circuit.importers.qiskit_gates import load
from tusq_ftqc._circuit.operations import Operation
from tusq_ftqc._support.text_files import split_lines

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.S)
# A gate's definition, which is passed over, or else the start of a statement that may do something.
_STATEMENT = re.compile(r"\bgate\b[^{]*\{[^}]*(?=\})|([;{}]\s*)(?=[A-Za-z_])(?!(?:gate|include|[qc]reg|opaque)\b)")
_MARK_REGISTER = "tusq_line_marks"


def read_qasm(text: str, folder: str = "") -> tuple[Operation, ...]:
    """Files that the program includes are looked for in the folder."""
    # Comments go, as they may be in any encoding; their line breaks stay.
    text = "\n".join(split_lines(text.removeprefix("\ufeff").replace("\xa0", " ")))
    text = _COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    if not text.strip():
        raise ValueError("There is no OpenQASM program here, only comments or nothing. Save or export it again.")
    is_version_2 = re.match(r"\s*OPENQASM\s+2", text) or ("OPENQASM" not in text and "qelib1.inc" in text)

    # Quantinuum's dialect of version 2 has classical statements, which are those of version 3.
    if not is_version_2 or re.search(r'include\s*"hqslib1(_dev)?\.inc"', text):
        return read_version_3(text, folder)
    # Stim's export uses this gate without defining it.
    if re.search(r"\bhyz\b", text) and not re.search(r"\bgate\s+hyz\b", text):
        return read_version_3(text, folder)
    try:
        marked = _parse_version_2(_with_line_marks(text), folder)
    except ValueError:
        # The user's own text gives the message, or loads without its lines.
        return read_qiskit(_parse_version_2(text, folder))
    except AttributeError:
        # Qiskit takes a gate with the name of one of its classes for that class.
        return read_version_3(text, folder)
    return read_qiskit(marked, _MARK_REGISTER)


def _with_line_marks(text: str) -> str:
    """No line moves."""
    line, counted = 1, 0

    def mark(match: re.Match[str]) -> str:
        nonlocal line, counted
        line, counted = line + text.count("\n", counted, match.end()), match.end()
        return f"{match[0]}U({line},{LINE_MARK},0) {_MARK_REGISTER}[0];" if match[1] else match[0]

    declaration = f"qreg {_MARK_REGISTER}[1];"
    return re.sub(r"\s*(?:OPENQASM[^;]*;)?", lambda match: match[0] + declaration, _STATEMENT.sub(mark, text), count=1)


def _parse_version_2(text: str, folder: str) -> Any:
    qasm2 = load("qiskit.qasm2")
    # Qiskit writes gates that the original qelib1.inc lacks, but a program's own definitions come first.
    defined = set(re.findall(r"\b(?:gate|opaque(?!\s+delay\b))\s+(\w+)", text))
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    try:
        return qasm2.loads(text, include_path=(folder or ".",), custom_instructions=known)
    except (qasm2.QASM2Error, RecursionError) as error:
        raise ValueError(_with_line(error)) from None


def _with_line(error: BaseException) -> str:
    message = " ".join(str(error).strip("'\"").split())
    if match := re.match(r"(?:<input>:)?([0-9]+),[0-9]+:? (.*)", message):
        return f"line {match[1]}: {match[2]}"
    return f"Qiskit cannot read this OpenQASM 2 program ({message or type(error).__name__})."
