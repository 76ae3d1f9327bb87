"""Reads OpenQASM 2 and 3 with Qiskit's parsers, and puts a line on every refusal."""

import contextlib
import io
import re
from typing import Any

from tusq_ftqc._circuit.readers.qiskit_circuits import Unsupported, load, qiskit_to_text
from tusq_ftqc._support.text_files import split_lines

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.S)
# For the constructs that Qiskit reads and we refuse: how each begins in the text.
_SPELLINGS = {
    "while_loop": r"\bwhile\b",
    "switch_case": r"\bswitch\b",
    "break_loop": r"\bbreak\b",
    "continue_loop": r"\bcontinue\b",
    "if_else": r"\bif\b",
}


def is_qasm(text: str) -> bool:
    return re.match(r"\ufeff?(?:\s|//[^\n]*\n|/\*(?:(?!\*/).)*\*/)*+OPENQASM\b", text, re.S) is not None


def qasm_to_text(text: str, folder: str = "") -> str:
    """Files that an OpenQASM 2 program includes are looked for in the folder."""
    # Comments go, as they may be in any encoding; their line breaks stay.
    text = "\n".join(split_lines(text.removeprefix("\ufeff")))
    text = _COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    if not text.strip():
        raise ValueError("There is no OpenQASM program here, only comments or nothing. Save or export it again.")
    is_version_2 = re.match(r"\s*OPENQASM\s+2", text) or ("OPENQASM" not in text and "qelib1.inc" in text)

    def parse(source: str) -> Any:
        return _parse_version_2(source, folder) if is_version_2 else _parse_version_3(source)

    def locate(index: int, error: Unsupported) -> str:
        # The parsers keep no lines, so find the shortest start of the text that has this instruction.
        lines, shorter = text.split("\n"), 0
        for count in range(1, len(lines) + 1) if len(lines) <= 300 else ():
            with contextlib.suppress(ValueError):
                if len(parse("\n".join(lines[:count])).data) > index:
                    break
                shorter = count
        pattern = _SPELLINGS.get(error.name, rf"\b{re.escape(error.name)}\b")
        found = (n for n, line in enumerate(lines, start=1) if n > shorter and re.search(pattern, line))
        return f"line {next(found, shorter + 1)}"

    return qiskit_to_text(parse(text), locate)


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
