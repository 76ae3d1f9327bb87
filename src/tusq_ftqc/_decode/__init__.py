"""Error models and decoders, and the counting of their mistakes."""
