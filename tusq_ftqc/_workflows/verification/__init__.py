"""Finds the fault distance and the error rate of a circuit, postselected or decoded."""
