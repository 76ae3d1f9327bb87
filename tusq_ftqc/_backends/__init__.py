"""The kinds of state that the walker can drive. None of their packages loads until it is asked for."""
