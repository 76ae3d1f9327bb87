"""Reads text, Stim circuits, OpenQASM and Qiskit circuits into operations."""
