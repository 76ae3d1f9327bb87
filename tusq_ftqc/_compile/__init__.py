"""Turns operations into steps on a small dense state, and faults into bit flips."""
