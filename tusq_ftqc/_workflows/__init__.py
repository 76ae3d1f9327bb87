"""Whole jobs that users ask for: sweeps and verification."""
