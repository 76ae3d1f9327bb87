"""Reads circuit text into checked statements."""
