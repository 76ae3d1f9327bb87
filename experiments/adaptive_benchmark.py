"""The two adaptive examples beside QDK and Aer, on one core. docs/performance.md has the results.

python experiments/adaptive_benchmark.py peers      # measurement records, at p = 0.001
python experiments/adaptive_benchmark.py gadgets    # the cost of a shot, for 25 T gates and for 250
"""

import argparse
import functools
import multiprocessing
import os
import time

# Before QDK is imported.
os.environ |= {"QDK_PYTHON_TELEMETRY": "none", "RAYON_NUM_THREADS": "1"}

import retried_cultivation
import steane_clifford_t
from tusq_ftqc import Circuit
from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.formulas import FALSE, Formula, of_bit
from tusq_ftqc._circuit.printing import to_text
from tusq_ftqc._circuit.targets import Bit

P = 0.001
GATES = {"H": "h", "CX": "cx", "X": "x", "Z": "z", "S": "s", "S_DAG": "sdg", "I": "id"}


class AsQiskit:
    """Just what the examples need, without their noise."""

    def __init__(self, circuit: Circuit) -> None:
        import qiskit

        self.result = qiskit.QuantumCircuit(circuit.num_qubits + 1, circuit.num_measurements)
        self.spare = circuit.num_qubits
        self.add(circuit._operations, 0)

    def condition(self, formula: Formula | Bit):
        from qiskit.circuit.classical import expr

        if isinstance(formula, Bit):
            return expr.lift(self.result.clbits[formula.number])
        join = {"^": expr.bit_xor, "&": expr.logic_and, "|": expr.logic_or}[formula.operator]
        value = functools.reduce(join, map(self.condition, formula.operands))
        return expr.logic_not(value) if formula.negated else value

    def add(self, operations, records: int) -> Formula:
        """Returns what makes the try fail."""
        fails = FALSE
        for op in operations:
            if isinstance(op, ops.Branch | ops.Require):
                holds = op.condition.substituted(lambda bit, now=records: of_bit(Bit(now - bit.number)))
            if isinstance(op, ops.Branch):
                with self.result.if_test(self.condition(holds)):
                    self.add(op.body, records)
            elif isinstance(op, ops.Select):
                with self.result.while_loop(self.condition(self.add(op.body, records))):
                    self.add(op.body, records)
            elif isinstance(op, ops.Require):
                fails |= holds
            elif not isinstance(op, ops.Annotation | ops.Channel):
                for at, part in enumerate(op.applications()):
                    self.add_instruction(part, records + at)
            records += ops.total([op], lambda each: each.num_records)
        return fails

    def add_instruction(self, op: ops.Instruction, record: int) -> None:
        result, qubits = self.result, op.qubits
        if not isinstance(op, ops.Measurement):
            getattr(result, GATES[op.name].replace("s", "t") if op.kind == "T" else GATES[op.name])(*qubits)
        elif op.name in ("MPP", "MPAD"):
            result.reset(self.spare)
            if qubits:
                result.h(self.spare)
                for factor in op.targets[0]:
                    (result.cx if factor.letter == 1 else result.cz)(self.spare, factor.qubit)
                result.h(self.spare)
            else:
                result.x(self.spare)
            result.measure(self.spare, record)
        else:
            if op.name == "MX":
                result.h(qubits)
            if op.num_records:
                result.measure(qubits, record)
            else:
                result.reset(qubits)
            if op.name.endswith("X"):
                result.h(qubits)


def peers_of(circuit: Circuit, has_branches: bool) -> dict:
    """Each takes a number of shots."""
    import qdk.openqasm
    import qdk.simulation
    import qdk.stim
    import qiskit.qasm3
    import qiskit_aer

    def aer(method: str):
        simulator = qiskit_aer.AerSimulator(method=method, max_parallel_threads=1)
        return lambda shots: simulator.run(program, shots=shots).result().get_counts()

    # QDK's OpenQASM has no place for our noise, and with noise in a loop Aer did not finish. So they run without any.
    program = AsQiskit(circuit).result
    peers = {"Aer (MPS, no noise)": aer("matrix_product_state")}
    if circuit.num_qubits < 20:
        peers["Aer (state vector, no noise)"] = aer("statevector")
    source = qiskit.qasm3.dumps(program)
    peers["QDK (sparse, no noise)"] = functools.partial(qdk.openqasm.run, source, type="sparse")
    # QDK's Stim dialect has loops and noise, but no branches.
    if not has_branches:
        qir, noise = qdk.stim.compile(to_text(circuit._operations, as_written=True).replace("SELECT 1000", "SELECT"))
        for kind in ("stabilizer", "cpu"):
            peers[f"QDK ({kind})"] = functools.partial(qdk.simulation.run_qir, qir, noise=noise, type=kind)
    return peers


def seconds_of(job, *args) -> float:
    start = time.perf_counter()
    job(*args)
    return time.perf_counter() - start


def shots_a_second(run, seconds: float) -> float:
    """From the difference between a short run and a longer one, so without what the peer does only once."""
    first, shots = seconds_of(run, 1), 3
    while (extra := seconds_of(run, shots) - first) < max(seconds, first / 2):
        shots *= 3
    return (shots - 1) / extra


def ours(text: str, shots: int) -> None:
    """Reads and compiles too. The rows are made in parts, as they would be written to a file."""
    sampler = Circuit(text).compile_sampler()
    for first in range(0, shots, 1 << 18):
        sampler.sample(min(1 << 18, shots - first), bit_packed=True)


def steane(num_t_gates: int) -> Circuit:
    return steane_clifford_t.program(num_t_gates).with_noise(steane_clifford_t.noise(P))


def rate_within(run, seconds: float, most_seconds: float) -> float | None:
    """In a process of its own, as a peer cannot be interrupted. None if it fails or takes too long."""
    context = multiprocessing.get_context("fork")
    rate = context.Value("d")
    process = context.Process(target=lambda: setattr(rate, "value", shots_a_second(run, seconds)))
    process.start()
    process.join(most_seconds)
    process.kill()
    return rate.value or None


def compare(shots: int, seconds: float, only: str, most_seconds: float) -> None:
    print("| Program | Our seconds | Peer | Its shots a second | Ratio |\n|---|--:|---|--:|--:|")
    for name, circuit in [
        ("Steane, 25 T gates", steane(25)),
        ("Cultivation, d = 3", retried_cultivation.program(3, P)),
    ]:
        if only not in name:
            continue
        own = seconds_of(ours, str(circuit), shots)
        for peer, run in peers_of(circuit, name.startswith("Steane")).items():
            rate = rate_within(run, seconds, most_seconds)
            figures = f"{rate:.3g} | {shots / own / rate:,.0f}×" if rate else f"none in {most_seconds:g} s | "
            print(f"| {name} | {own:.2f} | {peer} | {figures} |", flush=True)


def gadgets(shots: int) -> None:
    short, long = (seconds_of(ours, str(steane(number)), shots) for number in (25, 250))
    print(f"{shots:,} shots: {short:.2f} s and {long:.2f} s, a ratio of {long / short:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=["peers", "gadgets"])
    parser.add_argument("--shots", type=float, default=1e6)
    parser.add_argument("--seconds", type=float, default=2, help="The least time for which each peer is timed.")
    parser.add_argument("--most_seconds", type=float, default=200, help="After this a peer is given up.")
    parser.add_argument("--only", default="", help="Run only the program whose name holds this text.")
    args = parser.parse_args()
    if args.job == "peers":
        compare(int(args.shots), args.seconds, args.only, args.most_seconds)
    else:
        gadgets(int(args.shots))


if __name__ == "__main__":
    main()
