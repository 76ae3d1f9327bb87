"""Seeded random circuits in the written form, small enough for the oracle."""

import random

import stim

GATES = stim.gate_data()
ONE_QUBIT = sorted(name for name, gate in GATES.items() if gate.is_unitary and gate.is_single_qubit_gate)
TWO_QUBIT = sorted(name for name, gate in GATES.items() if gate.is_unitary and gate.is_two_qubit_gate)


def random_circuit(seed, num_qubits=None, length=None, max_records=7, clifford=False, extended=False):
    """If `extended`, with damping, leakage, controlled rotations and EXP_VAL too."""
    rng = random.Random(seed)
    writer = _Writer(rng, num_qubits or rng.randint(2, 5), rng.choice([0.003, 0.05, 0.2]))
    # Circuits with few kinds of gate are those in which rows commute, merge and cancel.
    writer.plain = rng.random() < 0.5
    kinds = [writer.clifford, writer.rotation, writer.noise, writer.measurement, writer.reset, writer.feedback]
    weights = [5, 0 if clifford else rng.choice([2, 5]), rng.choice([0.3, 3]), 1.5, 0.5, 1]
    if extended:
        kinds, weights = [*kinds, writer.extension], [*weights, 3]
    lines = [f"H {q}" for q in range(writer.n) if rng.random() < 0.6]
    for _ in range(length or rng.randint(10, 45)):
        writer.may_record = writer.records < max_records - 3
        lines.append(rng.choices(kinds, weights)[0]())
    writer.may_record = True
    while writer.records < max_records - 1:
        lines.append(writer.measurement())
    for head in ["DETECTOR"] * rng.randint(2, 4) + ["OBSERVABLE_INCLUDE(0)", "OBSERVABLE_INCLUDE(1)"]:
        lookbacks = rng.sample(range(1, writer.records + 1), rng.randint(1, 3))
        lines.append(" ".join([head, *(f"rec[-{k}]" for k in lookbacks)]))
    return "\n".join(filter(None, lines))


def random_adaptive_circuit(seed, max_records=8, with_probes=False):
    """With IF, ELSE, SELECT and REPEAT blocks inside each other, and detectors and observables in them."""
    rng = random.Random(seed)
    writer = _Writer(rng, rng.randint(2, 4), rng.choice([0.003, 0.05, 0.2]))
    writer.plain, writer.may_record = rng.random() < 0.5, True
    weights = [4, rng.choice([0, 1, 4]), 2, 1.5, 1, 0.5, 0.3]

    def noise():
        line = writer.noise()
        return f"E(0.1) X0\n{line}" if line.startswith("ELSE") else line

    def extension():
        line = writer.extension()
        return (
            ""
            if line.startswith("LEAK") or (line.startswith("EXP_VAL") and not with_probes)
            else line.replace("HERALDED_LEAKAGE", "ERASURE")
        )

    def record():
        return f"rec[-{rng.randint(1, min(writer.records, rng.choice([1, 3, 9])))}]"

    def condition(depth=0):
        if depth == 2 or rng.random() < 0.55:
            return rng.choice(["", "", "!"]) + record()
        return f"{rng.choice(['', '!'])}({condition(depth + 1)} {rng.choice('^^&|')} {condition(depth + 1)})"

    def block(depth, in_loop):
        lines = []
        for _ in range(rng.randint(0, 6) if depth else rng.randint(8, 20)):
            writer.may_record, choice = writer.records < max_records - 2, rng.random()
            if choice < 0.17 and depth < 3:
                lines += [f"IF {condition()} {{", *block(depth + 1, in_loop)]
                lines += ["} ELSE {", *block(depth + 1, in_loop), "}"] if rng.random() < 0.4 else ["}"]
            elif choice < 0.24 and depth < 2:
                lines += [f"SELECT {rng.randint(1, 3)} {{", *[writer.reset() for _ in range(rng.choice([0, 1, 5]))]]
                lines += [*block(depth + 1, True), writer.measurement(), f"REQUIRE {condition()}", *block(3, True), "}"]
            elif choice < 0.27 and depth < 2:
                before, body = writer.records, block(depth + 1, in_loop)
                times = 1 + (2 * writer.records - before < max_records - 1)
                writer.records += (times - 1) * (writer.records - before)
                lines += [f"REPEAT {times} {{", *body, "}"]
            elif choice < 0.33 and in_loop:
                lines.append(f"REQUIRE {condition()}")
            elif choice < 0.42:
                lines.append(
                    f"{rng.choice(['DETECTOR', 'OBSERVABLE_INCLUDE(0)'])} {record()} {record() * (choice < 0.37)}"
                )
            else:
                kinds = [
                    writer.clifford,
                    writer.rotation,
                    noise,
                    writer.measurement,
                    writer.reset,
                    writer.feedback,
                    extension,
                ]
                lines.append(rng.choices(kinds, weights)[0]())
        return lines

    lines = [f"{rng.choice(['H', 'R_Y(0.3)', 'I'])} {q}" for q in range(writer.n)] + ["H 0", writer.measurement()]
    lines += ["IF rec[-1] {", *block(1, False), "}", *block(0, False)]
    writer.may_record = True
    lines += [writer.measurement(), f"DETECTOR {record()}", writer.measurement(), "DETECTOR rec[-1]"]
    return "\n".join(filter(None, [*lines, "OBSERVABLE_INCLUDE(0) rec[-2]", f"OBSERVABLE_INCLUDE(1) {record()}"]))


class _Writer:
    def __init__(self, rng, n, strength):
        self.rng, self.n, self.strength = rng, n, strength
        self.records = 0
        self.plain = self.may_record = False

    def qubits(self, count):
        return " ".join(map(str, self.rng.sample(range(self.n), count)))

    def paulis(self, separator="*"):
        factors = [self.rng.choice("XYZ") + q for q in self.qubits(self.rng.randint(1, self.n)).split()]
        return self.rng.choice(["", "", "!"]) + separator.join(factors)

    def probabilities(self, count):
        weights = [self.rng.random() ** 3 * (self.rng.random() < 0.8) for _ in range(count)]
        total = self.rng.choice([self.strength] * 9 + [0.9]) * self.rng.random()
        return ", ".join(repr(total * weight / (sum(weights) or 1)) for weight in weights)

    def angle(self):
        return self.rng.choice([0.25, -0.25, 0.5, 1.0, 0.125, self.rng.uniform(-3, 3), self.rng.uniform(-1, 1)])

    def clifford(self):
        if self.plain:
            return self.rng.choice([f"H {self.qubits(1)}", f"CX {self.qubits(2)}", f"CZ {self.qubits(2)}"])
        one, two = self.rng.choice(ONE_QUBIT), self.rng.choice(TWO_QUBIT)
        product = f"{self.rng.choice(['SPP', 'SPP_DAG'])} {self.paulis()} {self.paulis()}"
        return self.rng.choice([f"{one} {self.qubits(1)}", f"{two} {self.qubits(2)} {self.qubits(2)}", product])

    def rotation(self):
        choose = self.rng.choice
        options = [f"{choose(['T', 'T_DAG'])} {self.qubits(2)}", f"R_Z({self.angle()}) {self.qubits(1)}"]
        if not self.plain:
            options += [
                f"R_{choose('XYZ')}({self.angle()}) {self.qubits(1)}",
                f"R_{choose('XYZ') * 2}({self.angle()}) {self.qubits(2)}",
                f"R_PAULI({self.angle()}) {self.paulis()} {self.paulis()}",
                f"{choose(['TPP', 'TPP_DAG'])} {self.paulis()}",
                f"U3({self.angle()}, {self.angle()}, {self.angle()}) {self.qubits(1)} {self.qubits(1)}",
                f"{choose(['CCZ', 'CCX'])} {self.qubits(3)}" if self.n > 2 else f"CH {self.qubits(2)}",
            ]
        return choose(options)

    def noise(self):
        p = self.probabilities(1)
        options = [
            f"{self.rng.choice('XYZ')}_ERROR({p}) {self.qubits(2)}",
            f"DEPOLARIZE1({p}) {self.qubits(2)}",
            f"DEPOLARIZE2({p}) {self.qubits(2)}",
            f"PAULI_CHANNEL_1({self.probabilities(3)}) {self.qubits(1)}",
            f"PAULI_CHANNEL_2({self.probabilities(15)}) {self.qubits(2)}",
            f"E({p}) {self.paulis(' ')}",
            f"ELSE_CORRELATED_ERROR({p}) {self.paulis(' ')}",
        ]
        return self.rng.choice(options)

    def measurement(self):
        if not self.may_record:
            return ""
        self.records += 1
        flip = self.rng.choice(["", "", f"({self.probabilities(1)})"])
        bang = self.rng.choice(["", "", "!"])
        options = [f"{self.rng.choice(['M', 'MX', 'MY', 'MR', 'MRX', 'MRY'])}{flip} {bang}{self.qubits(1)}"] * 6
        if not self.plain:
            options += [f"MPP{flip} {self.paulis()}"] * 3 + [
                f"M{self.rng.choice('XYZ') * 2}{flip} {bang}{self.qubits(2)}",
                f"MPAD{flip} {self.rng.choice('01')}",
                f"HERALDED_ERASE({self.probabilities(1)}) {self.qubits(1)}",
                f"HERALDED_PAULI_CHANNEL_1({self.probabilities(4)}) {self.qubits(1)}",
            ]
        return self.rng.choice(options)

    def extension(self):
        p, qubit = self.rng.choice([0.01, 0.2, 0.7, 1]), self.qubits(1)
        options = [f"{name}({p}) {qubit}" for name in ("AMPLITUDE_DAMPING", "PHASE_DAMPING")]
        options += [f"LEAKAGE({p / 3}) {qubit}", f"EXP_VAL {self.paulis()} {self.rng.choice('XYZ')}{qubit}"]
        if self.records:
            gates = ["S", "S_DAG", "T", "T_DAG", "R_X(0.3)", "R_Y(1)", "R_Z(-0.7)", "U3(0.1, 0.4, 0.7)"]
            options += [f"{self.rng.choice(gates)} rec[-{self.rng.randint(1, self.records)}] {qubit}"] * 2
        if self.may_record and self.rng.random() < 0.1:
            self.records += 1
            return f"{self.rng.choice(['HERALDED_LEAKAGE', 'ERASURE'])}({p / 3}) {qubit}"
        return self.rng.choice(options)

    def reset(self):
        return f"{self.rng.choice(['R', 'RX', 'RY'])} {self.qubits(1)}"

    def feedback(self):
        if not self.records:
            return ""
        record, qubit = f"rec[-{self.rng.randint(1, self.records)}]", self.qubits(1)
        first = f"{self.rng.choice(['CX', 'CY', 'CZ'])} {record} {qubit}"
        return self.rng.choice([first, f"{self.rng.choice(['XCZ', 'YCZ', 'CZ'])} {qubit} {record}"])
