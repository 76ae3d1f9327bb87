"""Reads text and Stim circuits into operations."""
