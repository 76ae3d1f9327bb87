"""Runs compiled programs, for records, counts and estimates."""
