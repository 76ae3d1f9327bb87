"""Reads text files as editors save them."""

import codecs
import os
from typing import BinaryIO

from tusq_ftqc._support import limits

Path = str | os.PathLike[str]
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(file: BinaryIO) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32. Bytes of another encoding, as in a comment, become U+FFFD."""
    data = bytearray()
    while chunk := file.read(1 << 20):
        data += chunk
        if len(data) > limits.MAX_FILE_BYTES:
            raise ValueError(f"The file is larger than the limit of {limits.format_bytes(limits.MAX_FILE_BYTES)}.")
    return data.decode(_encoding_of(bytes(data[:4])), errors="replace")


def split_lines(text: str) -> list[str]:
    """As editors number them. str.splitlines would also break a comment at a form feed, or at U+2028."""
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _encoding_of(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero byte beside the first ASCII character.
    if start[:2].count(0) == 1:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"
