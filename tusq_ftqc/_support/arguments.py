"""Checks what users pass, and tells them what they should know."""

import contextlib
import contextvars
import decimal
import difflib
import operator
import pathlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import Any, SupportsIndex

_PACKAGE = str(pathlib.Path(__file__).parents[1])
_collected: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("collected", default=None)


def whole_number(name: str, value: SupportsIndex | float, least: int = 0, most: int | None = None) -> int:
    if isinstance(value, float) and value.is_integer():
        # As it was written: the float 1e23 is a little less than that.
        value = int(decimal.Decimal(str(value)))
    if isinstance(value, bool) or not isinstance(value, SupportsIndex):
        raise TypeError(f"{name} must be an integer, but is {value!r}.")
    number = operator.index(value)
    if number < least or (most is not None and number > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {allowed}, but is {number}.")
    return number


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, int | float) or not 0 <= value <= 1:
        raise ValueError(f"{name} must be a number from 0 to 1, but is {value!r}.")
    return float(value)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence to end a message with, if a choice is near."""
    return "".join(f" Did you mean '{match}'?" for match in difflib.get_close_matches(word, list(choices), n=1))


def counted(number: int, noun: str) -> str:
    """Such as '1 task' or '3 tasks'."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def type_name(value: object) -> str:
    """With its package, as other packages have a Circuit and a NoiseModel too."""
    package = type(value).__module__.partition(".")[0]
    return type(value).__name__ if package == "builtins" else f"{package}.{type(value).__name__}"


def warn(message: str) -> None:
    """Issues a UserWarning at the user's own line."""
    if (messages := _collected.get()) is not None:
        return messages.append(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Holds back this thread's warnings, for the caller to pass on or to drop."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
