"""Compiles one segment: a stretch of a program with one path, or a whole straight circuit."""
