"""Error models and decoders."""
