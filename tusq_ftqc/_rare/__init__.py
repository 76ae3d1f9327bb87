"""Decoded error rates too rare to sample. docs/rare_method.md derives the method, and `tuning.py` has its constants.

Two methods give independent weighted draws: planting, and a ladder of noise strengths. `plan.py` shares the work
between them from trial draws that no result counts, and `estimator.py` turns their draws into rows.
"""
