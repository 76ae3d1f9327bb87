"""An exact density-matrix simulator for small circuits, which shares no code with the product.

It reads the written form only, and keeps one unnormalized density matrix for each measurement record.
"""

import collections
import copy
import functools
import itertools
import re

import numpy as np
import stim

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
CONTROLLED = {"CX": ("Z", "X"), "CY": ("Z", "Y"), "CZ": ("Z", "Z"), "XCZ": ("X", "Z"), "YCZ": ("Y", "Z")}
NAMED_UNITARIES = {
    "CCZ": np.diag([1] * 7 + [-1]),
    "CCX": np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]],
    "CH": np.block([[np.eye(2), np.zeros((2, 2))], [np.zeros((2, 2)), np.array([[1, 1], [1, -1]]) / np.sqrt(2)]]),
}


def measurements(text, sweep_bits=()):
    """The distribution of the records, keyed by strings such as '0110'."""
    return _Run(text, sweep_bits, reference=False).distribution(lambda run, record: record)


def detections(text, sweep_bits=(), raw=False):
    """The distribution of the detectors and then the observables."""
    run = _Run(text, sweep_bits, reference=False)
    if raw:
        return run.distribution(_Run.parities)
    (reference,) = _Run(text, sweep_bits, reference=True).distribution(_Run.parities)
    expected = list(map(int, reference))
    return run.distribution(lambda run, record: [a ^ b for a, b in zip(run.parities(record), expected, strict=True)])


def exp_vals(text):
    """For each EXP_VAL product: by each record so far, the probability of that record times the mean value."""
    return _Run(text, (), reference=False).probes


def with_tries(text, of_detectors=False):
    """Keyed by the records or the raw parities, each loop's tries, and whether one ran out of them."""
    run, result = _Run(text, (), reference=False), collections.defaultdict(float)
    for (record, flags), rho in run.branches.items():
        tries = dict(flag for flag in flags if isinstance(flag, tuple))
        bits = "".join(map(str, run.parities(record) if of_detectors else record))
        result[bits, tuple(tries.get(loop, 0) for loop in range(run.num_loops)), "ran out" in flags] += np.trace(
            rho
        ).real
    return dict(result)


def noiseless_values(text):
    """For each detector and observable: each value's probability, in the kept noiseless shots that reach it."""
    run = _Run(text, (), reference=False, noiseless=True)
    result = [collections.defaultdict(float) for _ in run.parities((0,) * run.num_records)]
    for (record, flags), rho in run.branches.items():
        for index, value in enumerate(run.parities(record) if "ran out" not in flags else ()):
            guards = run.detectors[index][0][1] if index < len(run.detectors) else ()
            if all(holds(record) for holds in guards):
                result[index][value] += np.trace(rho).real
    return result


def _unrolled(text):
    """An IF or a SELECT has its bodies in the place of arguments, and its heading in that of targets."""
    blocks = [[]]
    for line in filter(None, (line.split("#")[0].strip() for line in text.splitlines())):
        if line == "} ELSE {":
            blocks[-1] = [(*blocks[-1][0], blocks[-1][1:])]
        elif line.endswith("{"):
            blocks.append([tuple(line[:-1].split(maxsplit=1))])
        elif line == "}":
            (name, heading, *earlier), *body = blocks.pop()
            blocks[-1] += body * int(heading) if name == "REPEAT" else [(name, [*earlier, body], heading)]
        elif line.startswith("REQUIRE"):
            blocks[-1].append(("REQUIRE", [], line.removeprefix("REQUIRE")))
        else:
            name, args, targets = re.fullmatch(r"(\w+)(?:\((.*)\))?(.*)", line).groups()
            blocks[-1].append((name, [float(arg) for arg in args.split(",")] if args else [], targets.split()))
    return blocks[0]


def _qubit_words(lines):
    for name, args, targets in lines:
        if name in ("IF", "SELECT"):
            yield from (word for body in args for word in _qubit_words(body))
        elif name not in ("MPAD", "REQUIRE"):
            yield from (target for target in targets if "[" not in target)


@functools.cache
def _clifford_matrix(name):
    # Stim's matrices are single precision, but every real and imaginary part is the root of a multiple of 1/4.
    matrix = stim.gate_data(name).tableau.to_unitary_matrix(endian="big").astype(complex)
    re_part, im_part = (np.sign(part) * np.sqrt(np.round(4 * part**2) / 4) for part in (matrix.real, matrix.imag))
    return re_part + 1j * im_part


def _embedded(matrix, qubits, n):
    qubits = [int(q) for q in qubits]
    order = np.argsort(qubits + [q for q in range(n) if q not in qubits])
    full = np.kron(matrix, np.eye(2 ** (n - len(qubits)))).reshape([2] * 2 * n)
    return full.transpose([*order, *(order + n)]).reshape(2**n, 2**n)


@functools.lru_cache(maxsize=2048)
def _product(text, n):
    factors = [_embedded(PAULIS[f[0]], [f[1:]], n) for f in text.replace("!", "").split("*") if f]
    return (-1) ** text.count("!") * functools.reduce(np.matmul, factors, np.eye(2**n))


def _groups(targets, size):
    return [targets[at : at + size] for at in range(0, len(targets), size)]


class _Run:
    def __init__(self, text, sweep_bits, reference, noiseless=False):
        lines = _unrolled(text)
        self.n = 1 + max((int(q) for word in _qubit_words(lines) for q in re.findall(r"\d+", word)), default=0)
        self.identity = np.eye(2**self.n)
        self.sweep_bits, self.reference, self.noiseless = sweep_bits, reference, reference or noiseless
        self.detectors, self.observables, self.num_records = [], collections.defaultdict(list), 0
        # Keyed by the record, and by flags: the leaked qubits, and "chain" if the present E/ELSE chain has fired.
        self.probes = []
        # The conditions under which the present line runs, and for each open loop what has failed in this try.
        self.guards, self.failed, self.num_loops = [], [], 0
        self.branches = {((), frozenset()): np.outer(self.identity[0], self.identity[0]).astype(complex)}
        for line in lines:
            self.do(*line)

    def distribution(self, bits_of):
        result = collections.defaultdict(float)
        for (record, _), rho in self.branches.items():
            result["".join(map(str, bits_of(self, record)))] += np.trace(rho).real
        return dict(result)

    def parities(self, record):
        observables = [self.observables[index] for index in range(1 + max(self.observables, default=-1))]
        return [
            sum(record[index] for index, guards in parity if all(holds(record) for holds in guards)) % 2
            for parity in self.detectors + observables
        ]

    def condition(self, text):
        """Python reads it, with 1 as all bits set."""
        code, now = compile(text.strip().replace("!", "~"), "condition", "eval"), self.num_records
        return functools.cache(lambda record: bool(eval(code, {"rec": [-bit for bit in record[:now]]})))

    def run_only(self, chosen, lines):
        """The other branches get records of 0."""
        others = {key: rho for key, rho in self.branches.items() if not chosen(key[0])}
        self.branches = {key: rho for key, rho in self.branches.items() if key not in others}
        self.guards.append(chosen)
        for line in lines:
            self.do(*line)
        self.guards.pop()
        self.add(
            {(record + (0,) * (self.num_records - len(record)), flags): rho for (record, flags), rho in others.items()}
        )

    def add(self, more):
        self.branches = dict(self.branches)
        for key, rho in more.items():
            self.branches[key] = self.branches.get(key, 0) + rho

    def select(self, body, most_tries):
        loop, first_record, done = self.num_loops, self.num_records, []
        annotations = self.detectors, self.observables
        for number in range(1, most_tries + 1):
            self.num_loops, self.num_records = loop + 1, first_record
            self.detectors, self.observables = copy.copy(annotations[0]), copy.deepcopy(annotations[1])

            def begin(record, flags, rho, number=number):
                kept = {flag for flag in flags if not isinstance(flag, tuple) or flag[0] < loop}
                return [(record[:first_record], frozenset({*kept, (loop, number)}), rho)]

            self.evolve(begin)
            self.failed.append([] if number < most_tries else None)
            for line in body:
                self.do(*line)
            done.append(self.branches)
            self.branches = {}
            for failed in self.failed.pop() or ():
                self.add(failed)
        for succeeded in done:
            self.add(succeeded)

    def require(self, fails):
        if self.failed[-1] is None:
            self.evolve(lambda record, flags, rho: [(record, flags | {"ran out"} if fails(record) else flags, rho)])
        else:
            self.failed[-1].append({key: rho for key, rho in self.branches.items() if fails(key[0])})
            self.branches = {key: rho for key, rho in self.branches.items() if not fails(key[0])}

    def embed(self, matrix, qubits):
        return _embedded(matrix, qubits, self.n)

    def word(self, letters, targets):
        return self.product("*".join(f"{letter}{target}" for letter, target in zip(letters, targets, strict=True)))

    def product(self, text):
        return _product(text, self.n)

    def evolve(self, outcomes):
        """`outcomes(record, flags, rho)` yields the branches that each branch becomes."""
        branches = collections.defaultdict(int)
        for (record, flags), rho in self.branches.items():
            for new_record, new_flags, new_rho in outcomes(record, flags, rho):
                if new_rho.trace().real > 1e-15:
                    branches[new_record, new_flags] += new_rho
        self.branches = branches

    def unitary(self, u, when=lambda record: True):
        self.evolve(lambda record, flags, rho: [(record, flags, u @ rho @ u.conj().T if when(record) else rho)])

    def rotate(self, pauli, half_turns):
        self.unitary(np.cos(np.pi * half_turns / 2) * self.identity - 1j * np.sin(np.pi * half_turns / 2) * pauli)

    def channel(self, cases, herald=False):
        cases = [] if self.noiseless else [(p, pauli) for p, pauli in cases if p]

        def outcomes(record, flags, rho):
            yield (*record, 0) if herald else record, flags, (1 - sum(p for p, _ in cases)) * rho
            for p, pauli in cases:
                yield (*record, 1) if herald else record, flags, p * pauli @ rho @ pauli.conj().T

        self.evolve(outcomes)
        self.num_records += herald

    def chain_link(self, p, pauli, starts):
        def outcomes(record, flags, rho):
            if "chain" in flags and not starts:
                return [(record, flags, rho)]
            return [
                (record, flags - {"chain"}, (1 - p) * rho),
                (record, flags | {"chain"}, p * pauli @ rho @ pauli.conj().T),
            ]

        if not self.noiseless:
            self.evolve(outcomes)

    def damp(self, qubit, *matrices):
        kraus = [self.embed(np.array(matrix), [qubit]) for matrix in matrices]
        if not self.noiseless:
            self.evolve(lambda record, flags, rho: [(record, flags, k @ rho @ k.conj().T) for k in kraus])

    def leak(self, qubit, p, herald):
        p = 0 if self.noiseless else p
        self.evolve(
            lambda record, flags, rho: [
                (record + (0,) * herald, flags, (1 - p) * rho),
                (record + (1,) * herald, flags | {qubit}, p * rho),
            ]
        )
        self.num_records += herald
        self.scramble(qubit)

    def scramble(self, *targets):
        """Fully mixes the qubits, in the branches where one of them has leaked."""
        qubits = set(re.findall(r"\d+", " ".join(targets)))

        def outcomes(record, flags, rho):
            for qubit in qubits if flags & qubits else ():
                rho = sum(pauli @ rho @ pauli for pauli in (self.word(letter, [qubit]) for letter in "IXYZ")) / 4
            return [(record, flags, rho)]

        self.evolve(outcomes)

    def measure(self, pauli, flip=0.0, recorded=True, correction=None):
        """A correction, if given, is applied when the unsigned Pauli `correction[0]` came out -1."""
        flip = 0.0 if self.noiseless else flip
        projectors = [(self.identity + sign * pauli) / 2 for sign in (1, -1)]

        def outcomes(record, flags, rho):
            parts = {bit: projector @ rho @ projector for bit, projector in enumerate(projectors)}
            if self.reference:
                bit = int(np.trace(parts[1]).real > np.trace(parts[0]).real + 1e-9)
                parts = {bit: parts[bit] / np.trace(parts[bit])}
            for bit, part in parts.items():
                if correction and np.trace(correction[0] @ part).real < 0:
                    part = correction[1] @ part @ correction[1]
                yield (*record, bit) if recorded else record, flags, (1 - flip) * part
                yield (*record, 1 - bit), flags, flip * part

        self.evolve(outcomes)
        self.num_records += recorded

    def controlled(self, name, pair):
        bits = [target for target in pair if "[" in target]
        if not bits:
            self.unitary(self.embed(_clifford_matrix(name), pair))
            self.scramble(*pair)
        if len(bits) == 1:
            side = 1 - pair.index(bits[0])
            index = int(re.search(r"-?\d+", bits[0])[0])
            is_set = index < len(self.sweep_bits) and bits[0][0] == "s" and self.sweep_bits[index]
            pauli = self.word(CONTROLLED[name][side], [pair[side]])
            self.unitary(pauli, lambda record: record[index] if bits[0][0] == "r" else is_set)

    def do(self, name, args, targets):
        if name == "IF":
            holds = self.condition(targets)
            self.run_only(holds, args[0])
            self.run_only(lambda record: not holds(record), args[1] if len(args) > 1 else [])
        elif name == "SELECT":
            self.select(args[0], int(targets))
        elif name == "REQUIRE":
            self.require(self.condition(targets))
        elif name[0] in "STRU" and any("rec" in target for target in targets):
            before = dict(self.branches)
            self.branches = {key: rho for key, rho in before.items() if key[0][int(targets[0][4:-1])]}
            self.do(name, args, targets[1:2])
            self.branches = before | self.branches
        elif name == "EXP_VAL":
            for target in targets:
                self.probes.append(collections.defaultdict(float))
                for (record, _), rho in self.branches.items():
                    self.probes[-1][record] += np.trace(self.product(target) @ rho).real
        elif name.endswith("DAMPING"):
            lost = [[0, args[0] ** 0.5], [0, 0]] if name[0] == "A" else [[0, 0], [0, args[0] ** 0.5]]
            for target in targets:
                self.damp(target, [[1, 0], [0, (1 - args[0]) ** 0.5]], lost)
        elif name.endswith("LEAKAGE"):
            for target in targets:
                self.leak(target, args[0], name[0] == "H")
        elif name == "ERASURE":
            self.do("HERALDED_ERASE", args, targets)
        elif name in ("T", "T_DAG", "TPP", "TPP_DAG", "SPP", "SPP_DAG", "R_PAULI"):
            angle = args[0] if args else (0.25 if name[0] == "T" else 0.5) * (-1 if name.endswith("DAG") else 1)
            for target in targets:
                self.rotate(self.product(target if "P" in name else f"Z{target}"), angle)
                self.scramble(target)
        elif name.startswith("R_"):
            for group in _groups(targets, len(name) - 2):
                self.rotate(self.word(name[2:], group), args[0])
                self.scramble(*group)
        elif name in ("U3", "U"):
            for target in targets:
                for axis, angle in zip("ZYZ", [args[2], args[0], args[1]], strict=True):
                    self.rotate(self.word(axis, [target]), angle)
        elif name in NAMED_UNITARIES:
            for group in _groups(targets, len(name.replace("CH", "C_"))):
                self.unitary(self.embed(NAMED_UNITARIES[name], group))
                self.scramble(*group)
        elif name.startswith(("DEPOLARIZE", "PAULI_CHANNEL")):
            words = list(itertools.product("IXYZ", repeat=int(name[-1])))[1:]
            probabilities = args if name[0] == "P" else [args[0] / len(words)] * len(words)
            for group in _groups(targets, int(name[-1])):
                self.channel([(p, self.word(word, group)) for p, word in zip(probabilities, words, strict=True)])
        else:
            self.do_stim(stim.gate_data(name), args, targets)

    def do_stim(self, gate, args, targets):
        name, size = gate.name, 1 + gate.is_two_qubit_gate
        if name in CONTROLLED:
            for pair in _groups(targets, 2):
                self.controlled(name, pair)
        elif gate.is_unitary:
            for group in _groups(targets, size):
                self.unitary(self.embed(_clifford_matrix(name), group))
                self.scramble(*group * (name != "II"))
        elif name in ("X_ERROR", "Y_ERROR", "Z_ERROR"):
            for target in targets:
                self.channel([(args[0], self.word(name[0], [target]))])
        elif name.startswith("HERALDED"):
            probabilities = args if len(args) == 4 else [args[0] / 4] * 4
            for target in targets:
                self.channel([(p, self.word(w, [target])) for p, w in zip(probabilities, "IXYZ", strict=True)], True)
        elif name in ("E", "ELSE_CORRELATED_ERROR"):
            self.chain_link(args[0], self.product("*".join(targets)), starts=name == "E")
        elif name in ("MPP", "MPAD"):
            for target in targets:
                self.scramble(target * (name == "MPP"))
                self.measure(self.product(target) if name == "MPP" else (-1) ** int(target) * self.identity, *args)
                self.scramble(target * (name == "MPP"))
        elif gate.produces_measurements or gate.is_reset:
            basis = name[-1] if name[-1] in "XY" else "Z"
            for group in _groups(targets, size):
                unsigned = self.word(basis * size, [target.lstrip("!") for target in group])
                flipper = self.word("Z" if basis == "X" else "X", [group[0].lstrip("!")])
                self.scramble(*group)
                self.measure(
                    self.word(basis * size, group),
                    *args,
                    recorded=gate.produces_measurements,
                    correction=(unsigned, flipper) if gate.is_reset else None,
                )
                cured = {group[0].lstrip("!")} if gate.is_reset else set()
                self.evolve(lambda record, flags, rho, cured=cured: [(record, flags - cured, rho)])
                self.scramble(*group)
        elif name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            records = [(self.num_records + int(target[4:-1]), tuple(self.guards)) for target in targets]
            if name == "DETECTOR":
                self.detectors.append(records)
            else:
                self.observables[int(args[0])] += records
        else:
            assert name in ("TICK", "QUBIT_COORDS", "SHIFT_COORDS", "I_ERROR", "II_ERROR"), name
