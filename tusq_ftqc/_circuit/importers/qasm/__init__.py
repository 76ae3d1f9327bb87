"""Reads OpenQASM 2 and 3. Each construct is read into a function that runs it on the machine."""
