"""Cuts a program into segments, between which a shot is a state and a few parities, and joins them in a graph."""
