"""The `tusq` command."""
