"""Decoded error rates too rare to sample, from shots in which chains of faults are planted."""
