"""A circuit as a tree of typed operations, with its readers, passes and generators."""
