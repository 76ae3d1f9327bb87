"""Arithmetic on probabilities that stays precise however small they are."""

import math


def either(first: float, second: float) -> float:
    """The probability that exactly one of two independent errors happens."""
    return first + second - 2 * first * second


def loss_after_repeats(loss: float, times: float) -> float:
    """1 - (1 - loss)^times, which keeps a loss too small to show beside 1."""
    return -math.expm1(times * math.log1p(-loss)) if loss < 1 else float(1 - (1 - loss) ** times)


def flip_after_repeats(flip: float, times: float) -> float:
    """The probability of an odd number of flips. A part of a repeat is taken only of a flip below a half."""
    return loss_after_repeats(2 * flip, times) / 2 if flip < 0.5 or times == int(times) else flip
