"""What can be told of a circuit, or made from it, without running it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, Self

import stim

from tusq_ftqc._api.editing import EditableCircuit
from tusq_ftqc._circuit.checks import checked_sizes, sweep_bits_in_conditions
from tusq_ftqc._circuit.operations import (
    Instruction,
    Probe,
    instructions_of,
    is_plain_stim,
    refuse_adaptive,
    total,
    with_repeats_opened,
)
from tusq_ftqc._circuit.passes import noise, noise_model, proxy, rewriting
from tusq_ftqc._circuit.passes.noise_model import NoiseModel
from tusq_ftqc._circuit.passes.noise_presets import NoisePreset
from tusq_ftqc._circuit.printing import to_stim
from tusq_ftqc._support.arguments import warn


def _by_stim(name: str, instead: str = "") -> Callable[..., Any]:
    """A method of Stim's that holds only for Clifford circuits."""

    def method(self: AnalysableCircuit, /, *args: Any, **options: Any) -> Any:
        result = getattr(self._as_clifford(name, instead), name)(*args, **options)
        if isinstance(result, tuple):
            return tuple(self._of_stim(part) if isinstance(part, stim.Circuit) else part for part in result)
        return self._of_stim(result) if isinstance(result, stim.Circuit) else result

    method.__name__, method.__doc__ = name, f"`stim.Circuit.{name}`, for a Clifford circuit. Any other is refused."
    return method


_FAULT_SEARCH = "`tusq_ftqc.verify` finds the real circuit's failing faults."


class AnalysableCircuit(EditableCircuit):
    @property
    def num_qubits(self) -> int:
        """One more than the largest qubit index."""
        return int(self._stim.num_qubits)

    @property
    def num_measurements(self) -> int:
        """The number of records, heralds included."""
        return int(self._stim.num_measurements)

    @property
    def num_detectors(self) -> int:
        return int(self._stim.num_detectors)

    @property
    def num_observables(self) -> int:
        """One more than the largest observable index."""
        return int(self._stim.num_observables)

    @property
    def num_sweep_bits(self) -> int:
        """One more than the largest sweep bit index."""
        return max(int(self._stim.num_sweep_bits), sweep_bits_in_conditions(self._operations))

    @property
    def num_exp_vals(self) -> int:
        return total(self._operations, lambda op: op.num_values if isinstance(op, Probe) else 0)

    @property
    def num_ticks(self) -> int:
        return int(self._stim.num_ticks)

    def get_detector_coordinates(self, only: Any = None) -> dict[int, list[float]]:
        """As in Stim.

        Example:
            >>> Circuit("T 0\\nM 0\\nDETECTOR(2, 3) rec[-1]").get_detector_coordinates()
            {0: [2.0, 3.0]}
        """
        return dict(self._stim.get_detector_coordinates(only))

    def get_final_qubit_coordinates(self) -> dict[int, list[float]]:
        """As in Stim.

        Example:
            >>> Circuit("QUBIT_COORDS(1, 2) 0\\nT 0").get_final_qubit_coordinates()
            {0: [1.0, 2.0]}
        """
        return dict(self._stim.get_final_qubit_coordinates())

    def approx_equals(self, other: object, *, atol: float) -> bool:
        """Whether the circuits differ only in probabilities, coordinates and angles, each by at most `atol`.

        Example:
            >>> Circuit("R_Z(0.1) 0").approx_equals(Circuit("R_Z(0.1001) 0"), atol=0.001)
            True
        """
        if not isinstance(other, EditableCircuit | stim.Circuit):
            return False
        first, second = (self._of_stim(each.copy()) for each in (self._stim, EditableCircuit(other)._stim))
        return rewriting.are_close(first._operations, second._operations, atol)

    def inverse(self) -> Self:
        """The circuit that undoes this one.

        Raises:
            ValueError: It has noise, a measurement, a reset or a detector. The message gives the line.

        Example:
            >>> Circuit("T 0\\nR_X(0.1) 1").inverse() == Circuit("R_X(-0.1) 1\\nT_DAG 0")
            True
        """
        return self._of(rewriting.inverse(self._operations))

    def flattened(self) -> Self:
        """The circuit with its REPEAT blocks unrolled, and its SHIFT_COORDS applied.

        Example:
            >>> (Circuit("T 0") * 3).flattened() == Circuit("T 0 0 0")
            True
        """
        refuse_adaptive(self._operations, "Flattening", "Flatten its parts before you put them together.")
        # An imported program declares its classical bits on a SHIFT_COORDS.
        heading = [op for op in self._operations[:1] if op.tag.startswith("classical_bits=")]
        return self._of_stim(to_stim(heading) + self._stim.flattened())

    def decomposed(self) -> Self:
        """The same circuit with no Clifford operations but H, S, CX, M and R. Rotations and all noise stay.

        Example:
            >>> Circuit("T_DAG 0\\nCZ 0 1").decomposed() == Circuit("T_DAG 0\\nH 1\\nCX 0 1\\nH 1")
            True
        """
        if is_plain_stim(self._operations) and not rewriting.has_noisy_measurement(self._operations):
            with contextlib.suppress(ValueError):
                return self._of_stim(self._stim.decomposed())
        return self._of(rewriting.decomposed(self._operations))

    def without_noise(self) -> Self:
        """The circuit without its channels, its coherent noise and its wrong results. Heralds read 0.

        Example:
            >>> Circuit("T 0\\nR_Z_ERROR(0.01) 0\\nM(0.1) 0").without_noise() == Circuit("T 0\\nM 0")
            True
        """
        # Stim drops its own channels even where their probability is 0, and turns heralds into MPAD.
        return self._of_stim(to_stim(noise.without_noise(self._operations)).without_noise())

    def with_noise(self, model: NoiseModel | NoisePreset) -> Self:
        """The circuit with the model's noise added to any that it has. Reports still name this circuit's lines.

        Example:
            >>> Circuit("T 0\\nTICK\\nM 0").with_noise(NoiseModel.uniform_depolarizing(0.001))
            tusq_ftqc.Circuit('''
                T 0
                DEPOLARIZE1(0.001) 0
                TICK
                M(0.001) 0
                DEPOLARIZE1(0.001) 0
            ''')
        """
        noisy = self._changed(noise_model.with_noise(proxy.without_readout(self._operations), model))
        return noisy.with_infidelity_readout() if proxy.has_readout(self._operations) else noisy

    def detectors_with_tag(self, tag: str) -> list[int]:
        """Their indices, as for `postselect`.

        Example:
            >>> Circuit("M 0 1\\nDETECTOR rec[-2]\\nDETECTOR[keep] rec[-1]").detectors_with_tag("keep")
            [1]
        """
        return [index for index, op in enumerate(self._detectors()) if op.tag == tag]

    def _detectors(self) -> list[Instruction]:
        flat = with_repeats_opened(self._operations, lambda _: True)
        return [op for op in instructions_of(list(flat)) if op.name == "DETECTOR"]

    def with_infidelity_readout(self) -> Self:
        """The circuit whose logical error is that its output, once corrected, is not the noiseless output state.

        Each observable that is random without noise must read one logical qubit, in the last measurements. Noiseless
        rotations are put before those. `s_to_t` does this by itself. See docs/verification.md.

        Raises:
            ValueError: Without noise, the output of the kept shots is not one pure state.

        Example:
            >>> circuit = Circuit("RX 0\\nT 0\\nX_ERROR(0.2) 0\\nMY 0\\nOBSERVABLE_INCLUDE(0) rec[-1]")
            >>> stats = circuit.with_infidelity_readout().compile_counter().count(1e9)
            >>> round(stats.errors / stats.shots, 3)
            0.1
        """
        from tusq_ftqc._protocols import readout

        checked_sizes(self._operations)
        refuse_adaptive(self._operations, "Finding the output state", "Undo the ideal output with noiseless gates.")
        return self._changed(*readout.with_readout_if_random(self._operations))

    def _proxy(self) -> stim.Circuit:
        refuse_adaptive(self._operations, "Stim's analysis")
        return self._stim if is_plain_stim(self._operations) else to_stim(proxy.clifford_proxy(self._operations))

    def _as_clifford(self, method: str, instead: str) -> stim.Circuit:
        if op := proxy.first_non_clifford(self._operations):
            advice = instead or "To ask about the Clifford proxy, in which T is S, call this on `clifford_proxy()`."
            raise ValueError(f"line {op.line}: {method} is Stim's, and Stim cannot follow a {op.kind}. {advice}")
        return self._proxy()

    def clifford_proxy(self) -> Self:
        """The circuit that decoders are told about: T is S, and other rotations and channels are Pauli noise.

        Example:
            >>> Circuit("T 0\\nT_DAG 1").clifford_proxy() == Circuit("S 0\\nS_DAG 1")
            True
        """
        return self._of(proxy.clifford_proxy(self._operations))

    def detector_error_model(self, **options: Any) -> stim.DetectorErrorModel:
        """The model of the Clifford proxy, with Stim's options. Decoders get it with `decompose_errors=True`.

        Example:
            >>> circuit = Circuit("RX 0\\nT 0\\nZ_ERROR(0.125) 0\\nT_DAG 0\\nMX 0\\nDETECTOR rec[-1]")
            >>> print(circuit.detector_error_model())
            error(0.125) D0
        """
        # The twirl of damping or a leak has disjoint cases, though the circuit need not.
        twirled = {"approximate_disjoint_errors": True} if noise.first_non_pauli_noise(self._operations) else {}
        return self._proxy().detector_error_model(**twirled | options)

    def shortest_graphlike_error(self, **options: Any) -> list[stim.ExplainedError]:
        """That of the Clifford proxy, with Stim's options. T gates can lower the distance, so those get a warning.

        Example:
            >>> len(Circuit.generated("repetition_code:memory", distance=5, p=0.01).shortest_graphlike_error())
            5
        """
        if op := proxy.first_non_clifford(self._operations):
            warn(
                f"This is the shortest error of the Clifford proxy. With the {op.kind} on line {op.line}, fewer faults "
                f"may be enough. {_FAULT_SEARCH}"
            )
        return list(self._proxy().shortest_graphlike_error(**options))

    def diagram(self, type: str = "timeline-text", **options: Any) -> Any:
        """Stim's diagram, with its options. Timelines and time slices show our gates; a match graph is the proxy's.

        Example:
            >>> print(Circuit("H 0\\nT 0\\nCX 0 1\\nR_Z(0.1) 1").diagram())
            q0: -H-T-@----------
                     |
            q1: -----X-R_Z(0.1)-
        """
        from tusq_ftqc._circuit import diagrams

        refuse_adaptive(self._operations, "A diagram", "Print it, or draw its parts.")
        if type in diagrams.TYPES and not is_plain_stim(self._operations):
            return diagrams.diagram(self._operations, type, options)
        if type.startswith("match"):
            return self._proxy().diagram(type, **options)
        advice = f"Choose from {', '.join(diagrams.TYPES)}, or draw `clifford_proxy()`, in which T is S."
        return self._as_clifford(f"The diagram '{type}'", advice).diagram(type, **options)

    count_determined_measurements = _by_stim("count_determined_measurements")
    detecting_regions = _by_stim("detecting_regions")
    explain_detector_error_model_errors = _by_stim("explain_detector_error_model_errors")
    flattened_operations = _by_stim("flattened_operations", "Iterate over `flattened()`.")
    flow_generators = _by_stim("flow_generators")
    has_all_flows = _by_stim("has_all_flows")
    has_flow = _by_stim("has_flow")
    likeliest_error_sat_problem = _by_stim("likeliest_error_sat_problem", _FAULT_SEARCH)
    missing_detectors = _by_stim("missing_detectors")
    search_for_undetectable_logical_errors = _by_stim("search_for_undetectable_logical_errors", _FAULT_SEARCH)
    shortest_error_sat_problem = _by_stim("shortest_error_sat_problem", _FAULT_SEARCH)
    solve_flow_measurements = _by_stim("solve_flow_measurements")
    time_reversed_for_flows = _by_stim("time_reversed_for_flows")
    to_crumble_url = _by_stim("to_crumble_url")
    to_qasm = _by_stim("to_qasm")
    to_quirk_url = _by_stim("to_quirk_url")
    to_tableau = _by_stim("to_tableau")
    with_inlined_feedback = _by_stim("with_inlined_feedback")
    without_tags = _by_stim("without_tags")
