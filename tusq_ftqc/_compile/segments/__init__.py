"""Adaptive and long programs, as segments between which a shot is a state and a few parities."""
