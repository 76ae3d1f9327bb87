"""Magic state protocols: from a Clifford proxy to real T gates, and from an observable to the output state."""
