"""How many states fit in memory."""

from tusq_ftqc import _limits

# The walk's forks are never nested deeper than this, in practice.
_MOST_USEFUL_CACHE = 64


def state_bytes(k: int) -> int:
    return 16 << k


def states_that_fit(k: int, advice: str = "Use fewer non-Clifford gates at a time, or measure earlier.") -> int:
    """Raises ValueError if not even one state on k active qubits does."""
    # The rest is for the tally, the records and Python.
    limit = _limits.memory_bytes() * 3 // 4
    if state_bytes(k) > limit:
        raise ValueError(
            f"The circuit has k = {k} active qubits, so one state needs {_limits.format_bytes(state_bytes(k))}. The "
            f"limit on this machine is {_limits.format_bytes(limit)} (k = {(limit // 16).bit_length() - 1}). {advice}"
        )
    return limit // state_bytes(k)


def fit(k: int, threads: int, cache: int | None) -> tuple[int, int]:
    """The threads, and the cache for each, cut down to what fits. Neither changes the distribution."""
    states = states_that_fit(k)
    threads = min(threads, states)
    if cache is None:
        # Unasked, leave room for whatever else runs on the machine.
        return threads, max(0, min(_MOST_USEFUL_CACHE, states // 2 // threads - 1))
    return threads, min(cache, states // threads - 1, 1 << 30)
