"""Collects statistics for many circuits and decoders, in the format of sinter."""
