"""Runs compiled programs, for records or for counts."""
