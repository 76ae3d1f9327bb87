"""OpenQASM 3. The reference parser gives the syntax tree, which is run here."""
