"""Which rare rates are only lower bounds.

Planted chains hold the failures in which faults cover half of a path through the matching graph. A decoder that finds
one lightest matching, with fixed edge weights, fails in no other way. Any other decoder can, so it needs the ladder
too, which the rows of version 0.2 lack.
"""

import sinter

# The custom counts of the weighted draws, of those among them that began a ladder, and of the equivalent shots that
# give only a bound.
DRAWS, LADDER_DRAWS, LOWER_BOUND = "rare_draws", "rare_ladder_draws", "rare_lower_bound"
# That of the shots whose ladder's pilot was in doubt. They are a bound until as precise as so many errors.
UNSETTLED, SETTLED_ERRORS = "rare_unsettled", 25
# Before the decoder's name in every result, so that none merges with a run of plain sinter on the proxy.
PREFIX = "tusq-"
_PLAIN_MATCHING = ("pymatching", "fusion_blossom", "pymatching-gap", "desaturation")


def is_plain_matching(decoder: str | sinter.Decoder) -> bool:
    """Only a built-in decoder is known to be. Its name may have the prefix of a result."""
    return isinstance(decoder, str) and decoder.removeprefix(PREFIX) in _PLAIN_MATCHING


def _hits(stats: sinter.AnonTaskStats | sinter.TaskStats) -> float:
    """The count whose interval is the result's: (Σw)² / Σw², in which the units cancel, or the errors if fewer."""
    weight, variance = (
        sum(count for key, count in stats.custom_counts.items() if key.startswith(name))
        for name in ("rare_W", "rare_V")
    )
    return float(min(stats.errors, weight**2 / variance)) if variance else 0.0


def is_lower_bound(stats: sinter.AnonTaskStats | sinter.TaskStats, decoder: str | sinter.Decoder) -> bool:
    counts = stats.custom_counts
    has_only_chains = bool(counts[DRAWS]) and not counts[LADDER_DRAWS]
    is_unsettled = bool(counts[UNSETTLED]) and _hits(stats) < SETTLED_ERRORS
    return bool(counts[LOWER_BOUND]) or is_unsettled or (has_only_chains and not is_plain_matching(decoder))
