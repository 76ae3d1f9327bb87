"""Stim's memory experiments, with coherent errors if wanted."""

from collections.abc import Mapping

import stim

from tusq_ftqc._circuit.operations import GATES
from tusq_ftqc._circuit.readers.parser import exact_text

# For each code, its tasks. The first is the default.
TASKS = {
    "surface_code": ["rotated_memory_z", "rotated_memory_x", "unrotated_memory_z", "unrotated_memory_x"],
    "repetition_code": ["memory"],
    "color_code": ["memory_xyz"],
}
NOISE_ARGUMENTS = [
    "after_clifford_depolarization",
    "after_reset_flip_probability",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
]


def memory(
    code: str, task: str, distance: int, rounds: int, noise: Mapping[str, float], over_rotation: float, axis: str
) -> str:
    """The circuit's text. After each unitary gate, its qubits turn about the axis by `over_rotation` half-turns."""
    circuit = stim.Circuit.generated(f"{code}:{task}", distance=distance, rounds=rounds, **noise)
    lines = []
    for line in exact_text(circuit).splitlines():
        lines.append(line)
        name, _, targets = line.partition(" ")
        if over_rotation and name in GATES and GATES[name].is_unitary:
            lines.append(f"R_{axis}_ERROR({over_rotation!r}) {targets}")
    return "\n".join(lines) + "\n"
