"""Every circuit that can be generated, by name."""

from typing import Any

from tusq_ftqc._circuit.generators.algorithms import ALGORITHMS
from tusq_ftqc._circuit.generators.cultivation import cultivation
from tusq_ftqc._circuit.generators.distillation import distillation
from tusq_ftqc._circuit.generators.memory import NOISE_ARGUMENTS, TASKS, memory
from tusq_ftqc._circuit.passes.noise_model import NoiseModel, with_noise
from tusq_ftqc._circuit.printing import to_text
from tusq_ftqc._circuit.readers.parser import parse
from tusq_ftqc._support.arguments import fraction, suggestion, whole_number

# Stim builds a circuit before its size can be checked.
_MOST_DISTANCE, _MOST_ESCAPE_DISTANCE, _MOST_QUBITS = 101, 51, 400
_DISTANCES = {"cultivation": [3, 5], "distillation": [3]}
# The settings that each code takes.
SETTINGS = {
    **dict.fromkeys(
        TASKS, ("task", "distance", "rounds", "p", *NOISE_ARGUMENTS, "over_rotation", "over_rotation_axis")
    ),
    "cultivation": ("distance", "escape_distance", "p"),
    "distillation": ("distance", "p"),
    **dict.fromkeys(ALGORITHMS, ("qubits", "p")),
}


def generated_text(code: str, settings: dict[str, Any], prefix: str = "") -> str:
    """Messages put the prefix before the name of a setting."""
    if code not in SETTINGS:
        raise ValueError(
            f"Expected type to start with {', '.join(SETTINGS)}, not '{code}'.{suggestion(code, SETTINGS)}"
        )
    if unused := [name for name in settings if name not in SETTINGS[code]]:
        taken = ", ".join(prefix + name for name in SETTINGS[code])
        raise ValueError(f"{prefix}{unused[0]} does not apply to {code}, which takes {taken}.")
    sizes = settings.keys() & {"distance", "escape_distance", "rounds", "qubits"}
    settings = settings | {name: whole_number(prefix + name, settings[name]) for name in sizes}
    p, distance = fraction(f"{prefix}p", settings.get("p", 0.0)), settings.get("distance", 3)
    if code in ALGORITHMS:
        if not 4 <= settings.get("qubits", 0) <= _MOST_QUBITS:
            raise ValueError(f"{code} needs {prefix}qubits, from 4 to {_MOST_QUBITS}.")
        text, model = ALGORITHMS[code](settings["qubits"]), NoiseModel(depolarize1=p, depolarize2=p, measure_flip=p)
        return to_text(with_noise(parse(text), model)) if p else text
    if code in TASKS:
        task = settings.get("task", TASKS[code][0])
        if task not in TASKS[code]:
            raise ValueError(f"{code} has no task '{task}'. Known {code} tasks: {', '.join(TASKS[code])}.")
        if distance > _MOST_DISTANCE:
            raise ValueError(f"{prefix}distance {distance} is above the limit of {_MOST_DISTANCE}.")
        noise = {name: settings.get(name, p) for name in NOISE_ARGUMENTS}
        turn = settings.get("over_rotation", 0.0), settings.get("over_rotation_axis", "Z")
        return memory(code, task, distance, min(settings.get("rounds", distance), 1 << 62), noise, *turn)
    if distance not in _DISTANCES[code]:
        raise ValueError(f"For {code}, {prefix}distance must be {' or '.join(map(str, _DISTANCES[code]))}.")
    escape = settings.get("escape_distance")
    if escape is not None and escape not in range(distance, _MOST_ESCAPE_DISTANCE + 1, 2):
        raise ValueError(f"{prefix}escape_distance must be odd, and from {distance} to {_MOST_ESCAPE_DISTANCE}.")
    return cultivation(distance, p, escape) if code == "cultivation" else distillation(p)
