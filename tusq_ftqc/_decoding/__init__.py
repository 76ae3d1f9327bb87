"""Error models and decoders for circuits that Stim cannot analyse itself."""
