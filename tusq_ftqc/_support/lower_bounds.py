"""Which rates from planted faults are only lower bounds.

Planted chains hold the failures in which faults cover half of a path through the matching graph. A decoder that finds
one lightest matching, with fixed edge weights, fails in no other way. Any other decoder can, and nothing may show it.
"""

import sinter

# The custom counts of the shots that were drawn with planting, and of the equivalent shots that give only a bound.
DRAWS, LOWER_BOUND = "rare_draws", "rare_lower_bound"
# Before the decoder's name in every result, so that none merges with a run of plain sinter on the proxy.
PREFIX = "tusq-"
_PLAIN_MATCHING = ("pymatching", "fusion_blossom", "pymatching-gap", "desaturation")
NOT_PLAIN_MATCHING = (
    "The rate is only a lower bound, as the decoder is not plain matching. Planted chains of faults can miss most of "
    "its failures: with correlated matching the true rate can be 50 times higher. Sample it directly, or use one of "
    f"the decoders {', '.join(_PLAIN_MATCHING)}."
)


def is_plain_matching(decoder: str | sinter.Decoder) -> bool:
    """Only a built-in decoder is known to be. Its name may have the prefix of a result."""
    return isinstance(decoder, str) and decoder.removeprefix(PREFIX) in _PLAIN_MATCHING


def is_planted_for_another_decoder(
    stats: sinter.AnonTaskStats | sinter.TaskStats, decoder: str | sinter.Decoder
) -> bool:
    """Whether faults were planted for a decoder that is not plain matching. Older results lack the mark."""
    return bool(stats.custom_counts[DRAWS]) and not is_plain_matching(decoder)


def is_lower_bound(stats: sinter.AnonTaskStats | sinter.TaskStats, decoder: str | sinter.Decoder) -> bool:
    return bool(stats.custom_counts[LOWER_BOUND]) or is_planted_for_another_decoder(stats, decoder)
