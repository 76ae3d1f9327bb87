"""Logical-level programs: reads them from Qiskit and OpenQASM, and dresses them with noise."""
