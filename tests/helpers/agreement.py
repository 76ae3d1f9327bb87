"""The one statistical tolerance that all tests share."""

import collections

import numpy as np
import scipy.stats

# The chance that one comparison fails though the code is right. The suite makes some thousands.
FALSE_ALARM = 1e-7


def histogram(rows):
    """Counts bool rows, keyed by strings such as '0110'."""
    rows = np.asarray(rows)
    if rows.shape[1] > 20:
        return collections.Counter("".join("01"[bit] for bit in row) for row in rows.astype(int).tolist())
    width = rows.shape[1]
    counts = np.bincount(rows @ (1 << np.arange(width)))
    return {"".join(str(v >> bit & 1) for bit in range(width)): int(counts[v]) for v in np.flatnonzero(counts)}


def postselected(distribution, detectors):
    """The distribution without those bits, with the shots in which one of them is 1 under 'discarded'."""
    result = collections.defaultdict(float)
    for bits, p in distribution.items():
        rest = "".join(bit for index, bit in enumerate(bits) if index not in detectors)
        result["discarded" if any(bits[index] == "1" for index in detectors) else rest] += p
    return result


def assert_binomial(hits, shots, p, what=""):
    p = min(max(p, 0.0), 1.0)
    if p > 0.5:
        hits, p = shots - hits, 1 - p
    # The oracle's own rounding.
    low, high = max(0.0, p - 1e-13), p + 1e-13
    if shots * p > 1e6:
        tail = scipy.stats.norm.sf(abs(hits - shots * p) / np.sqrt(shots * p * (1 - p)))
    else:
        tail = min(scipy.stats.binom.cdf(hits, shots, low), scipy.stats.binom.sf(hits - 1, shots, high))
    assert tail > FALSE_ALARM / 20, f"{what}: {hits} of {shots}, expected {shots * p:.6g}"


def assert_distribution(counts, distribution, what=""):
    """Checks each outcome by itself, and all of them together."""
    shots = sum(counts.values())
    assert shots
    common = [key for key, p in distribution.items() if shots * p >= 50]
    for key in counts.keys() - set(common):
        if distribution.get(key, 0) < 1e-14:
            raise AssertionError(f"{what}: impossible outcome {key}")
    rare = sum(p for key, p in distribution.items() if shots * p < 50)
    assert_binomial(shots - sum(counts.get(key, 0) for key in common), shots, rare, f"{what} rare outcomes")
    observed = np.array([counts.get(key, 0) for key in common], dtype=float)
    expected = np.array([shots * distribution[key] for key in common])
    if common:
        worst = int(np.argmax((observed - expected) ** 2 / expected))
        chi_squared = np.sum((observed - expected) ** 2 / expected)
        detail = f"{what}: worst is {common[worst]} with {observed[worst]:.0f}, expected {expected[worst]:.1f}"
        assert scipy.stats.chi2.sf(chi_squared, len(common)) > FALSE_ALARM, detail
        assert abs(observed[worst] - expected[worst]) < 7 * np.sqrt(expected[worst]), detail


def assert_same_rates(first, second, what=""):
    """Compares the columns of two bool arrays with the same number of rows."""
    a, b = first.sum(axis=0), second.sum(axis=0)
    tails = scipy.stats.binom.cdf(np.minimum(a, b), a + b, 0.5)
    assert tails.min() > FALSE_ALARM / len(a), f"{what}: column {tails.argmin()}"
