"""Writes circuits."""
