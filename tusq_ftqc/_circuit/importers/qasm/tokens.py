"""Splits OpenQASM into words, numbers and signs."""

import re
from collections.abc import Callable
from typing import TypeVar

from tusq_ftqc._support.text_files import split_lines

_Item = TypeVar("_Item")
_COMMENT_OR_STRING = re.compile(r'(?=[/"])(?://[^\n]*|/\*.*?\*/|"[^"\n]*")', re.S)
_TOKEN = re.compile(
    r"""\s*( [^\W\d]\w* | [;,()\[\]{}] | 0[xXbBo]\w+
    | (?:[0-9][0-9_]*\.?[0-9_]* | \.[0-9][0-9_]*) (?:[eE][-+]?[0-9][0-9_]*)? (?:[ \t]*(?:im|dt|[nuµμm]?s)\b)?
    | "[^"\n]*" | '[^'\n]*' | \$[0-9]+ | \#\w+ | -> | \+\+ | && | \|\| | (?:\*\*|<<|>>|[-+*/%&|^<>=!])=? | \S | \Z )""",
    re.X,
)


class Tokens:
    """A cursor. `next` is the token that stands at it, or "" at the end."""

    def __init__(self, text: str) -> None:
        text = "\n".join(split_lines(text.removeprefix("\ufeff")))
        # A comment separates tokens as a space does, and its line breaks stay.
        self.text = _COMMENT_OR_STRING.sub(lambda m: m[0] if m[0][0] == '"' else " " + "\n" * m[0].count("\n"), text)
        self._line, self._counted = 1, 0
        self.move_to(0)

    def move_to(self, position: int) -> None:
        match = _TOKEN.match(self.text, position)
        assert match
        self.next: str = match[1]
        self.position, self._end = match.span(1)

    @property
    def line(self) -> int:
        position = self.position if self.next else len(self.text.rstrip())
        if position < self._counted:
            self._line, self._counted = 1, 0
        self._line += self.text.count("\n", self._counted, position)
        self._counted = position
        return self._line

    def take(self) -> str:
        token = self.next
        self.move_to(self._end)
        return token

    def skip(self, token: str) -> bool:
        if self.next != token:
            return False
        self.move_to(self._end)
        return True

    def expect(self, token: str) -> None:
        if not self.skip(token):
            raise self.unexpected(f"'{token}'")

    def unexpected(self, wanted: str) -> ValueError:
        return ValueError(
            f"Expected {wanted}, but found {repr(self.next[:40]) if self.next else 'the end of the text'}."
        )

    def name(self) -> str:
        if not self.next.isidentifier():
            raise self.unexpected("a name")
        return self.take()

    def rest_of_line(self) -> str:
        start, end = self.position, self.text.find("\n", self.position)
        self.move_to(end := len(self.text) if end < 0 else end)
        return self.text[start:end]

    def listed(self, read: Callable[[], _Item], closer: str) -> list[_Item]:
        """Items with commas between them, and then the closer."""
        items = []
        while self.next != closer:
            items.append(read())
            if not self.skip(","):
                break
        self.expect(closer)
        return items
