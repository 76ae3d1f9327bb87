"""Carries circuits through `sinter.Task`, which knows only Stim's gates and rounds their arguments."""

import contextlib
import re
from typing import Any

import numpy as np
import sinter
import stim

from tusq_ftqc._api import Circuit
from tusq_ftqc._circuit.operations import Instruction, is_plain_stim, rewritten
from tusq_ftqc._circuit.printing import to_stim, without_hints
from tusq_ftqc._decode.model import proxy_model, sized_model
from tusq_ftqc._support.arguments import type_name
from tusq_ftqc._support.bits import from_packed

_EXACT = re.compile(r"(.*):exact_args\(([^()]*)\)")


def sinter_task(circuit: Circuit | stim.Circuit, **options: Any) -> sinter.Task:
    """Makes a task for `tusq_ftqc.collect`, or for plain sinter with the samplers of `sinter_samplers`.

    It works for any circuit, even one for which Stim can derive no error model, and keeps every digit of the noise.

    Args:
        circuit: The circuit.
        options: Other arguments of `sinter.Task`, such as `json_metadata`, `postselection_mask` or
            `detector_error_model`. The model is by default that of the circuit's Clifford proxy, if it has one.

    Example:
        >>> sinter_task(Circuit("T 0\\nM 0"), json_metadata={"p": 0}).json_metadata
        {'p': 0}
    """
    if not isinstance(circuit, Circuit | stim.Circuit):
        raise TypeError(f"sinter_task takes our Circuit or Stim's, not a {type_name(circuit)}. Make one from it.")
    circuit = Circuit(circuit)._runnable()
    if options.get("detector_error_model") is None:
        try:
            options["detector_error_model"] = proxy_model(circuit._operations)
        except ValueError:
            # Any model keeps sinter from deriving its own. One with no errors is never decoded with.
            options["detector_error_model"] = sized_model([], circuit.num_detectors, circuit.num_observables)
    return sinter.Task(circuit=to_stim(rewritten(without_hints(circuit._operations), _with_exact_tag)), **options)


def _with_exact_tag(instruction: Instruction) -> list[Instruction]:
    """A task reaches its worker as text with six digits, but its tags stay whole."""
    if all(float(f"{arg:.6g}") == arg for arg in instruction.args):
        return [instruction]
    return [instruction.replaced(tag=f"{instruction.tag}:exact_args({' '.join(map(repr, instruction.args))})")]


def _without_exact_tag(instruction: Instruction) -> list[Instruction]:
    if match := _EXACT.fullmatch(instruction.tag):
        args = tuple(map(float, match[2].split()))
        # If the arguments were edited after the tag was written, they are what the user means.
        if [f"{arg:.6g}" for arg in args] == [f"{arg:.6g}" for arg in instruction.args]:
            return [instruction.replaced(tag=match[1], args=args)]
    return [instruction]


def circuit_of(task: sinter.Task) -> Circuit:
    if task.circuit is None:
        return Circuit.from_file(task.circuit_path)
    circuit = Circuit(task.circuit)
    restored = rewritten(circuit._operations, _without_exact_tag)
    return circuit if tuple(restored) == circuit._operations else Circuit._of(restored)


def model_of(task: sinter.Task, circuit: Circuit) -> stim.DetectorErrorModel | None:
    """The model that the user gave; None if the task has only a placeholder, or one that sinter filled in."""
    model = task.detector_error_model
    if model is None or not model.num_errors:
        return None
    # sinter derives a model from the circuit with its tags ignored, which leaves out the rotations.
    for decompose in () if is_plain_stim(circuit._operations) else (True, False):
        with contextlib.suppress(ValueError):
            derived = circuit._stim.detector_error_model(decompose_errors=decompose, approximate_disjoint_errors=True)
            return None if derived.approx_equals(model, atol=1e-12) else model
    return model


def mask_of(packed: np.ndarray | None) -> int:
    return 0 if packed is None else from_packed(packed)
