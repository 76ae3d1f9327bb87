"""The other simulators, each at every setting that might be its fastest. None is a dependency of the product."""

import importlib.metadata
from collections.abc import Callable, Iterator

import numpy as np

from tusq_ftqc import Circuit
from tusq_ftqc._circuit.operations import Turning, unrolled

# Runs that many shots, and returns the share that are discarded, or in which some detector fires.
Runner = Callable[[int], Callable[[], float]]

PACKAGES = ["clifft", "symft", "ticit", "stim"]


def versions() -> str:
    return ", ".join(f"{name} {importlib.metadata.version(name)}" for name in PACKAGES)


def share_with_events(rows: np.ndarray) -> Callable[[], float]:
    """Deferred, so that looking at the result is not timed."""
    return lambda: float(rows.any(axis=1).mean())


def runners(text: str, reference: list[bool], counts: bool, is_clifford: bool) -> Iterator[tuple[str, Runner]]:
    """`reference` holds the noiseless detector values. A peer left to draw its own may discard other shots."""
    yield from clifft_runners(text, reference, counts)
    yield from _symft(text, reference, counts)
    yield from _ticit(text, reference, counts)
    if is_clifford and not counts:
        import stim

        sampler = stim.Circuit(text).compile_detector_sampler()
        yield "Stim", lambda shots: share_with_events(sampler.sample(shots, bit_packed=True))


def _share(part: int, shots: int) -> Callable[[], float]:
    return lambda: part / shots


def clifft_runners(
    text: str, reference: list[bool], counts: bool, searches=(False, True)
) -> Iterator[tuple[str, Runner]]:
    """A search is Clifft's optional pass that reorders the program to lower k."""
    import clifft

    for searched in searches:
        passes = clifft.default_hir_pass_manager()
        if searched:
            passes.add(clifft.ActiveWidthSchedulePass())
        mask = [1] * len(reference) if counts else None
        program = clifft.compile(text, postselection_mask=mask, expected_detectors=reference, hir_passes=passes)
        # A batch of 1024 large states is never the fastest, and takes minutes to find out.
        for batch in ["auto", 1024] if program.peak_active_width <= 10 else ["auto"]:

            def run(shots, program=program, batch=batch):
                if counts:
                    return _share(clifft.sample_survivors(program, shots, batch_size=batch).discards, shots)
                return share_with_events(clifft.sample(program, shots, batch_size=batch).detectors)

            yield f"Clifft (batch {batch}{', searched' * searched})", run


def _symft(text: str, reference: list[bool], counts: bool) -> Iterator[tuple[str, Runner]]:
    import symft

    circuit = symft.Circuit(text)
    if not counts:
        records = circuit.compile_sampler(batch=True)
        yield (
            "SymFT",
            lambda shots: share_with_events(
                records.sample_detectors(shots, bit_packed=True, expected_detectors=reference)
            ),
        )
        return
    for backend in ("legacy", "compiled"):
        sampler = circuit.compile_counts_sampler(
            postselect_detectors=True, expected_detectors=reference, cpu_backend=backend
        )
        yield f"SymFT ({backend})", lambda shots, sampler=sampler: _share(sampler.sample(shots)["discarded"], shots)


def _ticit(text: str, reference: list[bool], counts: bool) -> Iterator[tuple[str, Runner]]:
    import ticit

    program = ticit.Circuit.from_text(text).compile(
        [1] * len(reference) if counts else None, expected_detectors=reference
    )
    if counts:
        yield "ticit", lambda shots: _share(ticit.sample_survivors(program, shots).discards, shots)
    else:
        yield "ticit", lambda shots: share_with_events(program.sample(shots, bit_packed=True).detectors)


def aer_runner(text: str, **settings) -> Runner:
    """Qiskit Aer on one thread. The circuit has gates of one and two qubits, and X and Z resets and readouts."""
    import qiskit
    import qiskit_aer

    circuit = Circuit(text)
    program, num_records = qiskit.QuantumCircuit(circuit.num_qubits, circuit.num_measurements), 0
    names = {"S_DAG": "sdg", "SQRT_X": "sx", "I": "id"}
    for whole in unrolled(circuit._operations):
        for instruction in whole.applications() if whole.name not in ("TICK", "DETECTOR") else ():
            name, qubits = instruction.name, instruction.qubits
            if isinstance(instruction, Turning):
                for product, angle in instruction.rotations():
                    getattr(program, "r" + "".join("ixzy"[factor.letter] for factor in product))(angle * np.pi, *qubits)
            elif name.startswith("DEPOLARIZE"):
                size = 4 ** len(qubits)
                error = qiskit_aer.noise.depolarizing_error(instruction.args[0] * size / (size - 1), len(qubits))
                program.append(error, qubits)
            elif name.endswith("_ERROR"):
                p = instruction.args[0]
                program.append(qiskit_aer.noise.pauli_error([(name[0], p), ("I", 1 - p)]), qubits)
            elif name in ("M", "MX", "MR", "R", "RX"):
                if name == "MX":
                    program.h(*qubits)
                if name[0] == "M":
                    program.measure(qubits[0], num_records)
                    num_records += 1
                if "R" in name:
                    program.reset(*qubits)
                if name[-1] == "X":
                    program.h(*qubits)
            else:
                getattr(program, names.get(name, name.lower()))(*qubits)
    # With noise, Aer fuses the gates anew for each shot, which costs three times what it saves.
    defaults = {"method": "statevector", "max_parallel_threads": 1, "fusion_enable": False}
    simulator = qiskit_aer.AerSimulator(**defaults | settings)

    def run(shots: int) -> Callable[[], float]:
        assert simulator.run(program, shots=shots).result().success
        return lambda: 0.0

    return run


def cudaq_runner(text: str) -> Runner:
    """CUDA-Q's target qpp-cpu, for the same circuits. It has no noise, so a shot is one noiseless state vector."""
    import cudaq

    cudaq.set_target("qpp-cpu")
    circuit, kernel = Circuit(text).without_noise(), cudaq.make_kernel()
    register, names = kernel.qalloc(circuit.num_qubits), {"S_DAG": "sdg"}
    for whole in unrolled(circuit._operations):
        for instruction in whole.applications() if whole.acts else ():
            name, qubits = instruction.name, [register[qubit] for qubit in instruction.qubits]
            if isinstance(instruction, Turning):
                for product, angle in instruction.rotations():
                    # A product of two is always ZZ here.
                    if len(qubits) == 2:
                        kernel.cx(*qubits)
                    getattr(kernel, "r" + "ixzy"[product[0].letter])(angle * np.pi, qubits[-1])
                    if len(qubits) == 2:
                        kernel.cx(*qubits)
            elif name in ("M", "MX", "MR", "R", "RX"):
                # `sample` measures every qubit at the end, so only resets and changes of basis are written.
                if "R" in name:
                    kernel.reset(*qubits)
                if name[-1] == "X":
                    kernel.h(*qubits)
            else:
                getattr(kernel, names.get(name, name.lower()))(*qubits)

    def run(shots: int) -> Callable[[], float]:
        for _ in range(shots):
            cudaq.sample(kernel, shots_count=1)
        return lambda: 0.0

    run(1)
    return run
