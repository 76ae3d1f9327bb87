"""Compiles one segment: a part of a program with one path, or a whole straight circuit."""
