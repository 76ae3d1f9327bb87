"""OpenQASM and Qiskit programs. Their classical parts run here, on values that may depend on the records."""
