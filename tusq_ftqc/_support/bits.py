"""Sets of indices travel as Python integers. These convert them, with index 0 in the lowest bit."""

import functools
from collections.abc import Iterator

import numpy as np

# Taking so few bits off a long mask one by one costs less than writing out its digits.
_FEW_BITS = 8


def lowest_bits(count: int) -> int:
    return (1 << count) - 1


def to_bytes(mask: int) -> bytes:
    return mask.to_bytes((mask.bit_length() + 7) // 8, "little")


def from_packed(packed: np.ndarray) -> int:
    return int.from_bytes(packed.tobytes(), "little")


def from_flags(flags: np.ndarray) -> int:
    return from_packed(np.packbits(flags, bitorder="little"))


def to_flags(mask: int, count: int) -> np.ndarray:
    packed = np.frombuffer(mask.to_bytes((count + 7) // 8, "little"), dtype=np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").view(bool)


@functools.cache
def truth_table(num_bits: int) -> tuple[int, ...]:
    """For each bit, a mask of the cases in which it is 1. In case c the bits are the binary digits of c."""
    return tuple(sum(1 << case for case in range(1 << num_bits) if (case >> bit) & 1) for bit in range(num_bits))


def bits_of(mask: int) -> Iterator[int]:
    """The positions of the set bits, in increasing order."""
    if mask.bit_count() <= _FEW_BITS:
        while mask:
            yield (lowest := mask & -mask).bit_length() - 1
            mask ^= lowest
        return
    digits = bin(mask)[:1:-1]
    at = digits.find("1")
    while at >= 0:
        yield at
        at = digits.find("1", at + 1)
