"""Decoded error rates too rare to sample, from shots in which chains of faults are planted.

A *draw* is one shot, with or without a planted chain. It comes from a *mixture*, whose first part plants nothing and
whose other parts each favour other chains. Its *weight* is how much likelier it is without planting than under the
mixture, so the weights of the failing draws add up to an unbiased rate. A *stage* is a set of faults that
postselected detectors connect. It is tallied by itself, and its kept outcomes are then planted like the
circuit's own faults.
"""
