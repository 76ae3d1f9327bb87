"""Counts the discards, errors and infidelity of shots, with a decoder or with none."""
