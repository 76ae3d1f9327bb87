"""Diagrams that show our gates. Stim draws a numbered E in the place of each, which is then relabelled."""

import dataclasses
import html
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import Instruction, Operation, instructions_of, rewritten
from tusq_ftqc._circuit.printing import to_stim
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import LETTERS, Factor, Product
from tusq_ftqc._circuit.written import written

TYPES = ("timeline-text", "timeline-svg", "timeline-svg-html", "timeslice-svg", "timeslice-svg-html")
_IN_TEXT = re.compile(r"E\[([XYZ])\]\((0\.9\d{5})\)")
_BOX = r'(<rect [^>]*)fill="pink"/>\n(<text [^>]*)font-size="16"([^>]*>)E<tspan[^>]*>([XYZ])</tspan></text>\n'
_IN_SVG = re.compile(
    rf'(?P<boxes>(?:{_BOX})+)(?P<below><text [^>]*)stroke="red"(?P<at>[^>]*>)(?P<mark>[\d.]+)</text>\n'
)
_SVG_SYMBOLS = {"_DAG": "†", "_ERROR": "!", "AMPLITUDE_DAMPING": "AD", "PHASE_DAMPING": "PD", "LEAKAGE": "LEAK"}


@dataclasses.dataclass(frozen=True)
class _Label:
    name: str
    args: str
    shows_letter: bool
    is_noise: bool


@dataclasses.dataclass(frozen=True, repr=False)
class Diagram:
    """`str` gives the text or the SVG, and a notebook displays it."""

    _type: str
    _content: str

    def __str__(self) -> str:
        return self._repr_html_() or self._content

    def __repr__(self) -> str:
        return self._content if self._type.endswith("text") else "<An SVG diagram. Use str() or a notebook.>"

    def _repr_svg_(self) -> str | None:
        return self._content if self._type.endswith("svg") else None

    def _repr_html_(self) -> str | None:
        style = "width: 100%; height: 300px; resize: both; border: 1px dashed gray"
        return (
            f'<iframe style="{style}" srcdoc="{html.escape(self._content)}"></iframe>' if "html" in self._type else None
        )


def diagram(operations: Sequence[Operation], kind: str, options: dict[str, Any]) -> Diagram:
    taken = {f"{arg:.6g}" for op in instructions_of(operations) for arg in op.args}
    # With six digits each, as Stim prints them.
    marks = (mark for n in range(900_001, 1_000_000) if n % 10 and (mark := f"0.{n}") not in taken)
    mark_of: dict[_Label, str] = {}

    def marked(op: Instruction) -> Iterator[Instruction]:
        if isinstance(op, ops.Conditional):
            yield from itertools.chain.from_iterable(map(marked, op.steps))
            return
        name, _, args, targets = written(op)
        if name == op.name or op.num_records:
            # A herald must keep its record.
            yield op
        for target in targets if name != op.name else ():
            product = target if isinstance(target, Product) else Product([Factor(LETTERS["Z"], int(str(target)))])
            letters, power = product.simplified()
            text = ",".join(f"{arg:g}" for arg in args)
            label = _Label("-" * (power == 2) + name, text, product is target, isinstance(op, ops.Channel))
            if label not in mark_of:
                mark_of[label] = next(marks)
            factors = [Product([Factor(letter, qubit)]) for qubit, letter in letters.items() if letter]
            yield instruction("E", factors, op.line, [float(mark_of[label])])

    content = str(to_stim(rewritten(operations, marked)).diagram(kind.removesuffix("-html"), **options))
    labels = {mark: label for label, mark in mark_of.items()}
    return Diagram(
        kind, _relabelled_text(content, labels) if kind.endswith("text") else _relabelled_svg(content, labels)
    )


def _relabelled_text(text: str, labels: dict[str, _Label]) -> str:
    """Each run of columns that holds a mark is cut or stretched to its new widest label."""

    def relabel(match: re.Match[str]) -> str:
        if not (label := labels.get(match[2])):
            return match[0]
        return label.name + f"[{match[1]}]" * label.shows_letter + f"({label.args})" * bool(label.args)

    lines = text.splitlines()
    width = max(map(len, lines), default=0) + 1
    lines = [line.ljust(width) for line in lines]
    rows: list[list[str]] = [[] for _ in lines]
    start = 0
    for end, column in enumerate(zip(*lines, strict=True)):
        if set(column) <= {" ", "-"}:
            cells = [line[start:end] for line in lines]
            if any(map(_IN_TEXT.search, cells)):
                cells = [_IN_TEXT.sub(relabel, cell).rstrip(fill) for cell, fill in zip(cells, column, strict=True)]
            widest = max(map(len, cells))
            for row, cell, fill in zip(rows, cells, column, strict=True):
                row.append(cell.ljust(widest + 1, fill))
            start = end + 1
    return "\n".join("".join(row).rstrip() for row in rows)


def _relabelled_svg(svg: str, labels: dict[str, _Label]) -> str:
    def relabel(match: re.Match[str]) -> str:
        if not (label := labels.get(match["mark"])):
            return match[0]
        name = re.sub("|".join(_SVG_SYMBOLS), lambda word: _SVG_SYMBOLS[word[0]], label.name).replace("_PAULI", "")
        boxes = []
        for box, text, place, letter in re.findall(_BOX, match["boxes"]):
            main, _, index = name.partition("_") if name.startswith("R_") else (name, "", letter * label.shows_letter)
            size = min(30 if not index else 18, 50 // (len(main) + bool(index)))
            below = f'<tspan baseline-shift="sub" font-size="10">{index}</tspan>' * bool(index)
            fill = "pink" if label.is_noise else "lightblue"
            boxes.append(f'{box}fill="{fill}"/>\n{text}font-size="{size}"{place}{main}{below}</text>\n')
        return "".join(boxes) + f"{match['below']}{match['at']}{label.args}</text>\n" * bool(label.args)

    return _IN_SVG.sub(relabel, svg)
