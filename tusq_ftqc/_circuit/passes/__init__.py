"""Passes from operations to operations. Each keeps the source line of what it rewrites."""
