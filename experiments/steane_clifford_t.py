"""A logical Clifford+T circuit on Steane-code blocks, which decides as it runs.

Each T gate teleports a magic state. Half the time the outcome calls for an S gate, which is a whole gadget of its own.
A round of error correction follows. Stabilizer states are prepared until they pass Goto's check (Sci. Rep. 6, 19578).
Magic states come from an ideal factory, and each of their qubits then takes the noise of one gate.

python experiments/steane_clifford_t.py
"""

import random

from tusq_ftqc import Circuit, NoiseModel

# Qubit q is in the checks given by the binary digits of q + 1.
CHECKS = [[q for q in range(7) if q + 1 >> digit & 1] for digit in range(3)]
# In this order, any fault that leaves two errors on |0> flips Z on the qubits of the logical operator.
ENCODER, LOGICAL = {0: (6, 4, 2), 1: (6, 2, 5), 3: (6, 5, 4)}, (2, 4, 5)
Gate = tuple[str, tuple[int, ...]]


def logical_gates(num_t_gates: int, num_blocks: int = 2, seed: int = 0) -> list[Gate]:
    """Random Clifford gates with T gates between, and then their inverse. So every logical result should be 0."""
    rng, gates = random.Random(seed), []
    for _ in range(num_t_gates // 2):
        a, b = rng.sample(range(num_blocks), 2)
        gates += [("H", (a,)), *[("CX", (a, b))] * rng.randrange(2), ("T", (rng.choice([a, b]),))]
    # With an odd number, the first T gate acts on |0>.
    inverse = [("T_DAG" if name == "T" else name, blocks) for name, blocks in reversed(gates)]
    return [("T", (0,))] * (num_t_gates % 2) + gates + inverse


def on(name: str, *blocks: int) -> str:
    """A transversal gate."""
    return " ".join([name, *(str(7 * block + q) for q in range(7) for block in blocks)])


def encoder(block: int, tag: str = "") -> list[str]:
    pairs = [(7 * block + pivot, 7 * block + q) for pivot, targets in ENCODER.items() for q in targets]
    return [*(f"H{tag} {7 * block + pivot}" for pivot in ENCODER), *(f"CX{tag} {a} {b}" for a, b in pairs)]


def zero(block: int, spare: int) -> list[str]:
    checker = 7 * spare + 7
    check = [f"R {checker}", *(f"CX {7 * block + q} {checker}" for q in LOGICAL), f"M {checker}", "REQUIRE rec[-1]"]
    return ["SELECT 20 {", on("R", block), *encoder(block), *check, "}"]


def magic(gate: str, block: int) -> list[str]:
    first, *others = (7 * block + q for q in LOGICAL)
    start = [f"H[noiseless] {first}", f"{gate}[noiseless] {first}", *(f"CX[noiseless] {first} {q}" for q in others)]
    return [on("R[noiseless]", block), *start, *encoder(block, "[noiseless]"), on("I", block)]


def parity(qubits: list[int]) -> str:
    return "(" + " ^ ".join(f"rec[{q - 7}]" for q in qubits) + ")"


# The logical result of the last seven records, after one wrong record is corrected.
DECODED = f"{parity(list(range(7)))} ^ ({' | '.join(map(parity, CHECKS))})"


def teleported(state: list[str], block: int, spare: int, correction: list[str]) -> list[str]:
    return [*state, on("CX", block, spare), on("M", spare), f"IF {DECODED} {{", *correction, "}"]


def corrected(block: int, spare: int) -> list[str]:
    """Steane's method: a spare block takes a copy of the errors, and its records name the qubit to mend."""
    lines = []
    for pauli, copying in [
        ("X", [*zero(spare, spare), on("H", spare), on("CX", block, spare)]),
        ("Z", [*zero(spare, spare), on("CX", spare, block), on("H", spare)]),
    ]:
        lines += [*copying, on("M", spare), f"IF {' | '.join(map(parity, CHECKS))} {{"]
        for q in range(7):
            syndrome = " & ".join("!" * (q not in check) + parity(check) for check in CHECKS)
            lines += [f"IF {syndrome} {{", f"{pauli} {7 * block + q}", "}"]
        lines.append("}")
    return lines


def program(num_t_gates: int, num_blocks: int = 2) -> Circuit:
    """Without noise. Observable b is the decoded result of block b."""
    spare, lines = num_blocks, [line for block in range(num_blocks) for line in zero(block, num_blocks)]
    for name, blocks in logical_gates(num_t_gates, num_blocks):
        if name in ("T", "T_DAG"):
            # The logical S is S_DAG on every qubit.
            s_state = [*zero(spare, spare), on("H", spare), on("S_DAG" if name == "T" else "S", spare)]
            s_gadget = teleported(s_state, blocks[0], spare, [on("Z", blocks[0])])
            lines += [*teleported(magic(name, spare), blocks[0], spare, s_gadget), *corrected(blocks[0], spare)]
        else:
            lines.append(on(name, *blocks))
    for block in range(num_blocks):
        lines += [on("M", block), f"IF {DECODED} {{", "MPAD 1", "}", f"OBSERVABLE_INCLUDE({block}) rec[-1]"]
    return Circuit("\n".join(lines))


def noise(p: float) -> NoiseModel:
    return NoiseModel(depolarize1=p, depolarize2=p, measure_flip=p, reset_flip=p)


if __name__ == "__main__":
    for p in (0, 1e-4, 3e-4, 1e-3):
        stats = program(25).with_noise(noise(p)).compile_counter(seed=1).count(100_000)
        print(f"p = {p:g}: the result of 25 T gates is wrong in {stats.errors / stats.shots:.3%} of the shots")
