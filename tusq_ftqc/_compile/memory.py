"""How many states fit in memory."""

from collections.abc import Callable

from tusq_ftqc._support import limits

# The walk's forks are never nested deeper than this, in practice.
MOST_USEFUL_CACHE = 64
FEWER_GATES = "Use fewer non-Clifford gates at a time."
FEWER_GATES_OR_MPS = "Use fewer non-Clifford gates at a time, or the back end 'mps'."


def state_bytes(k: int, single_precision: bool = False) -> int:
    return (8 if single_precision else 16) << k


def states_that_fit(k: int, single_precision: bool, advice: Callable[[], str] = lambda: FEWER_GATES_OR_MPS) -> int:
    """Raises ValueError if not even one state on k active qubits does."""
    # The rest is for the tally, the records and Python.
    limit, size = limits.memory_bytes() * 3 // 4, state_bytes(k, single_precision)
    if size > limit:
        most_qubits = (limit // state_bytes(0, single_precision)).bit_length() - 1
        raise ValueError(
            f"The circuit has k = {k} active qubits, so one state needs {limits.format_bytes(size)}. The limit on "
            f"this machine is {limits.format_bytes(limit)} (k = {most_qubits}). {advice()}"
        )
    return limit // size


def cache_that_fits(states_a_walk: int, cache: int | None) -> int:
    if cache is None:
        # Unasked, leave room for whatever else runs on the machine.
        return max(0, min(MOST_USEFUL_CACHE, states_a_walk // 2 - 1))
    return min(cache, states_a_walk - 1, 1 << 30)
