"""Magic state cultivation that starts again whenever one of its checks fires.

python experiments/retried_cultivation.py
"""

from tusq_ftqc import Circuit


def program(distance: int, p: float, most_tries: int = 1000) -> Circuit:
    """Each detector becomes a requirement. The observable says whether the T state is wrong."""
    lines = str(Circuit.generated("cultivation", distance=distance, p=p)).replace("DETECTOR", "REQUIRE")
    return Circuit(f"SELECT {most_tries} {{\n{lines}}}")


if __name__ == "__main__":
    stats = program(3, 0.001).compile_counter(seed=1).count(10**8)
    tries = stats.custom_counts["tries"] / stats.shots
    print(f"{tries:.4f} tries a state, of which {stats.errors / stats.shots:.2g} are wrong")
