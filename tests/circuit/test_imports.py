"""OpenQASM and Qiskit programs, against Qiskit Aer, Stim, and Python's own arithmetic."""

import collections
import itertools
import math
import random
import warnings

import numpy as np
import pytest
import qiskit
import qiskit.qasm2
import qiskit.qasm3
import qiskit_aer
import stim
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import PermutationGate, RYGate
from qiskit.circuit.random import random_circuit as random_qiskit_circuit
from qiskit.quantum_info import Clifford, Statevector

from agreement import assert_binomial, assert_distribution, assert_same_rates
from tusq_ftqc import Circuit, NoiseModel
from tusq_ftqc._circuit.importers import machine


def assert_agrees_with_aer(ours, program, noise_model=None, shots=20_000):
    simulator = qiskit_aer.AerSimulator(noise_model=noise_model, seed_simulator=1, max_parallel_threads=1)
    if not noise_model:
        program = qiskit.transpile(program, simulator, optimization_level=0)
    theirs = {key.replace(" ", ""): n for key, n in simulator.run(program, shots=shots).result().get_counts().items()}
    counts = ours.compile_sampler(seed=1).histogram(shots, bit_order="qiskit")
    keys = sorted({*counts, *theirs})
    assert_same_rates(*(np.array([[side.get(key, 0) for key in keys]]) for side in (counts, theirs)))


@pytest.mark.parametrize("seed", range(12))
def test_random_programs_in_all_three_forms(seed):
    program = random_qiskit_circuit(4, 5, seed=seed)
    expected = Statevector(program).probabilities_dict()
    program.measure_all()
    for form in (program, qiskit.qasm2.dumps(program), qiskit.qasm3.dumps(program)):
        assert_distribution(Circuit(form).compile_sampler(seed=seed).histogram(200_000, bit_order="qiskit"), expected)


@pytest.mark.parametrize("seed", range(8))
def test_dynamic_programs_against_aer(seed):
    first, second = qiskit.ClassicalRegister(2, "a"), qiskit.ClassicalRegister(4, "b")
    program = qiskit.QuantumCircuit(qiskit.QuantumRegister(3, "q"), first, second)
    layers = (random_qiskit_circuit(3, 2, seed=10 * seed + i) for i in range(9))
    program.h([0, 1, 2])
    program.compose(next(layers), inplace=True)
    program.measure([0, 1], [1, 0])
    program.reset(0)
    with program.if_test((first, seed % 4)) as otherwise:
        program.compose(next(layers), inplace=True)
    with otherwise:
        program.h(0)
        program.swap(0, 2)
        with program.if_test((first[0], 0)):
            program.cy(1, 2)
            program.iswap(0, 1)
    with program.if_test((first[1], seed % 2)):
        program.y(2)
    program.measure(2, first[0])
    with program.if_test(expr.logic_or(expr.greater(first, 2), expr.logic_not(first[1]))):
        program.sx(1)
    program.compose(next(layers), inplace=True)
    program.measure([0, 1, 2], [second[3], second[0], second[1]])
    assert_agrees_with_aer(Circuit(program), program)


def test_qasm_files(tmp_path):
    (tmp_path / "mine.inc").write_text("gate twice q { sx q; sx q; }")
    (tmp_path / "two.qasm").write_text(
        '// Größe\r\nOPENQASM 2.0;\r\ninclude "qelib1.inc";\ninclude "mine.inc";\nqreg q[2];\ncreg c[2];\n'
        "twice q[0];\nmeasure q[0] -> c[1];\nif (c == 2) x q[1];\nif (c == 1) x q[1];\nmeasure q[1] -> c[0];",
        encoding="utf-16",
    )
    assert Circuit.from_file(tmp_path / "two.qasm").compile_sampler().histogram(9) == {"11": 9}
    three = 'OPENQASM 3;\ninclude "stdgates.inc";\nqubit[2] q;\nbit[3] c;\nfor int i in [0:3] { ry(pi/4) q[0]; }\n'
    sampler = Circuit(three + "c[0] = measure q[0];\nc[2] = measure q[1];").compile_sampler()
    assert (sampler.histogram(9), sampler.histogram(9, bit_order="qiskit")) == ({"10": 9}, {"001": 9})


HEAD_2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2]; creg c[2];\nmeasure q[0] -> c[0];\n'
HEAD_3 = 'OPENQASM 3;\ninclude "stdgates.inc";\nqubit[2] q; bit[2] c;\nc[0] = measure q[0];\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD_2 + "foo q[0];", "line 5: .*'foo'"),
        (HEAD_2 + "opaque magic a;\nmagic q[0];", "line 6: 'magic' is not supported"),
        (HEAD_3 + "input float a;\nrx(a) q[0];", "line 6: 'a' .* has no value"),
        (HEAD_3 + "extern vote(bit[3]) -> bit;", "line 5: 'extern' is not supported"),
        (HEAD_3 + 'defcalgrammar "openpulse";', "line 5: 'defcalgrammar' is not supported"),
        (HEAD_3 + "defcal x $0 { }", "line 5: 'defcal' is not supported"),
        (HEAD_3 + "cal { }", "line 5: 'cal' is not supported"),
        (HEAD_3 + "stretch a;", "line 5: 'stretch' is not supported"),
        (HEAD_3 + "delay[durationof({x q[0];})] q;", "line 5: 'durationof' is not supported"),
        (HEAD_3 + "def f(qubit a) {\nx b;\n}\nf(q[0]);", "line 6: 'b' is not defined"),
        (HEAD_3 + "x q[2];", "line 5: The index 2"),
        (HEAD_3 + "cx q[0], q[0];", "line 5: .*same qubit twice"),
        (HEAD_3 + "rx q[0];", "line 5: 'rx' takes 1 angles"),
        (HEAD_3 + "hh q[0];", "line 5: The gate 'hh' is not defined"),
        (HEAD_3 + "rx(1 / 0) q[0];", "line 5: A value cannot be computed"),
        (HEAD_3 + "c = measure q[0];", "line 5: 1 qubits cannot be measured into 2 bits"),
        (HEAD_3 + "while (true) { x q; }", "line 5: This loop never ends"),
        (HEAD_3 + "def f() { f(); }\nf();", "line 5: .*recursion"),
        (HEAD_3 + "bit[int(c)] d;", "line 5: .*depends on a measurement"),
        (HEAD_3 + 'include "absent.inc";', "line 5: absent.inc cannot be included"),
        (HEAD_3 + "h q[0]\nh q[1];", "line 6"),
    ],
)
def test_unsupported_constructs_are_refused_by_name_and_line(text, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        Circuit(text)


def test_gate_noise_against_aer():
    program = qiskit.transpile(random_qiskit_circuit(3, 3, seed=1), basis_gates=["u", "cx"], seed_transpiler=1)
    program.measure_all()
    theirs = qiskit_aer.noise.NoiseModel()
    # Aer's parameter is the weight of the fully mixed state.
    theirs.add_all_qubit_quantum_error(qiskit_aer.noise.depolarizing_error(0.01 * 4 / 3, 1), "u")
    theirs.add_all_qubit_quantum_error(qiskit_aer.noise.depolarizing_error(0.03 * 16 / 15, 2), "cx")
    theirs.add_all_qubit_readout_error([[0.95, 0.05], [0.05, 0.95]])
    ours = Circuit(program).with_noise(NoiseModel(depolarize1=0.01, depolarize2=0.03, measure_flip=0.05))
    assert_agrees_with_aer(ours, program, theirs, shots=200_000)


def final_bits(program, shots=1000):
    return Circuit(program).compile_sampler(seed=1).histogram(shots, bit_order="qiskit")


@pytest.mark.parametrize("seed", range(4))
def test_loops_switches_and_conditional_measurements_against_aer(seed, monkeypatch):
    monkeypatch.setattr(machine, "_DEFAULT_UNROLLED_TRIES", 32)
    bits = qiskit.ClassicalRegister(2, "a")
    program = qiskit.QuantumCircuit(qiskit.QuantumRegister(3, "q"), bits, qiskit.ClassicalRegister(3, "b"))
    layers = (random_qiskit_circuit(3, 1, max_operands=2, seed=10 * seed + i) for i in range(9))

    def stir(qubit, bit):
        program.compose(next(layers), inplace=True)
        program.reset(qubit)
        program.h(qubit)
        program.cry(0.7, (qubit + 1) % 3, qubit)
        program.measure(qubit, bit)

    stir(0, 0)
    with program.while_loop((bits[0], 1)):
        if seed % 2:
            # A try now depends on the one before.
            with program.if_test((bits[1], 1)):
                program.t(2)
        stir(0, 0)
        stir(1, 1)
    stir(2, 0)
    with program.switch(bits) as case:
        with case(0):
            stir(1, 2)
        with case(1, 2):
            program.sx(1)
        with case(case.DEFAULT):
            program.reset(0)
    with program.for_loop(range(3)):
        stir(0, 1)
        with program.if_test(expr.bit_xor(bits[0], bits[1])):
            program.continue_loop() if seed % 3 else program.break_loop()
        program.ry(0.9, 2)
    program.measure([1, 2], [3, 4])
    for form in (program, qiskit.qasm3.dumps(program)):
        assert_agrees_with_aer(Circuit(form), program, shots=6000)


def test_qiskit_variables_count_the_tries():
    program = qiskit.QuantumCircuit(1, 2)
    count = program.add_var("count", expr.lift(0, types.Uint(2)))
    with program.while_loop(expr.logic_and(expr.logic_not(program.clbits[0]), expr.less(count, 3))):
        program.h(0)
        program.measure(0, 0)
        program.store(count, expr.add(count, 1))
    program.store(program.cregs[0], count)
    for form in (program, qiskit.qasm3.dumps(program)):
        assert_distribution(final_bits(form, 100_000), {"01": 0.5, "10": 0.25, "11": 0.25})


def test_qiskit_operations_that_have_no_definition():
    cx = qiskit.QuantumCircuit(2)
    cx.cx(0, 1)
    for operation, expected in [
        (PermutationGate([1, 0]), {"10": 1}),
        (Clifford(cx), {"11": 1}),
        (RYGate(math.pi).control(1, annotated=True), {"11": 1}),
        (qiskit_aer.noise.pauli_error([("IX", 0.2), ("YI", 0.3), ("II", 0.5)]), {"00": 0.2, "11": 0.3, "01": 0.5}),
    ]:
        program = qiskit.QuantumCircuit(2)
        program.x(0)
        program.append(operation, [0, 1])
        program.measure_all()
        assert_distribution(final_bits(program, 100_000), expected)


QASM_3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
# Two random numbers from 0 to 7, and five bits for a result.
RANDOM_INPUTS = QASM_3 + "qubit[6] q; h q;\nbit[3] x = measure q[0:2];\nbit[3] y = measure q[3:5];\nbit[5] r;\n"
RANDOM_INPUTS += "uint[3] a = x; uint[3] b = y; int[8] n;\n"


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        *(
            (f"n = {e};", lambda a, b, e=e: eval(e))
            for e in ["a + b", "a - 2 * b", "a * b", "(a ^ b) | 8", "a & 5 & b"]
        ),
        *(
            (f"n = a {sign} b;", lambda a, b, sign=sign: eval(f"a {sign} b"))
            for sign in ["<", "<=", ">", ">=", "==", "!="]
        ),
        ("if (b != 0) n = a / b;", lambda a, b: b and a // b),
        ("n = a / (b + 1) + a % 3;", lambda a, b: a // (b + 1) + a % 3),
        ("n = -a; n = n < -3 || b == 2 && !x[0];", lambda a, b: a > 3 or (b == 2 and a % 2 == 0)),
        ("n = int[3](x); n >>= 1;", lambda a, b: (a - 8 * (a > 3)) >> 1),
        (
            "let xy = x ++ y; n = popcount(xy) + rotl(x, 1);",
            lambda a, b: (8 * a + b).bit_count() + (a << 1 & 7 | a >> 2),
        ),
        ("n = 1; n <<= b; n = n[4:-1:2];", lambda a, b: {2: 4, 3: 2, 4: 1}.get(b, 0)),
        (
            "let both = x[{2, 0}] ++ y[1]; both[2] = ~both[2]; n = both; both[2] ^= 1;",
            lambda a, b: a >> 2 | (a & 1) << 1 | (~b & 2) << 1,
        ),
        (
            "if (a > b) { n = a; } else if (x[0]) { n = 9; } else { n = b; }",
            lambda a, b: a if a > b else 9 if a % 2 else b,
        ),
        (
            "switch (a) { case 1, 2 { n = b; } case 5 { } default { n = 20; } }",
            lambda a, b: {1: b, 2: b, 5: 0}.get(a, 20),
        ),
        (
            "for int i in [0:6] { if (i == a) break; if (i == b) continue; n += i; }",
            lambda a, b: sum(range(a)) - b * (b < a),
        ),
        (
            "for bit e in x { n = 2 * n + e; } for int i in {b, 3} { n += i; }",
            lambda a, b: int(f"{a:03b}"[::-1], 2) + b + 3,
        ),
        ("for int i in [1:a] { n += 2; }", lambda a, b: 2 * a),
        (
            "def lowest(bit[3] v) -> int[8] { for int i in [0:2] { if (v[i]) return i; } return 9; }\nn = lowest(x);",
            lambda a, b: (a & -a).bit_length() - 1 if a else 9,
        ),
        (
            "array[int[8], 2, 4] t = {{1, 2, 3, 4}, {5, 6, 7, 8}}; t[y[0], 1] = 20; "
            "n = t[x[0], x[1:2]] + sizeof(t, 1);",
            lambda a, b: 4 + (20 if (a % 2, a // 2) == (b % 2, 1) else 1 + 4 * (a % 2) + a // 2),
        ),
        (
            "float f = 0.5; if (x[0]) f *= 7; n = int(floor(f + sqrt(b)));",
            lambda a, b: int((3.5 if a % 2 else 0.5) + b**0.5),
        ),
        ("angle[3] t = x; t += angle[3](pi / 2); t = t * 3; n = bit[3](t);", lambda a, b: (a + 2) * 3 % 8),
        (
            "uint[3] v = a; while (v > 1) { v -= 2; n += 3; }",
            lambda a, b: a // 2 * 3,
        ),
        ("r = 7; if (a == b) end; n = 3;", lambda a, b: 7 if a == b else 3),
        ("qubit[8] p; x p[a]; for int i in [0:7] { bit m = measure p[i]; if (m) n = i; }", lambda a, b: a),
        ("qubit p; rx(pi * a) p; rx(pi * b) p; bit m; m = measure p; n = m; m = 0;", None),
    ],
)
def test_classical_statements_against_python(statements, expected):
    expected = expected or (lambda a, b: (a + b) % 2)
    found = final_bits(f"{RANDOM_INPUTS}{statements}\nr = n;", 3000)
    pairs = itertools.product(range(8), repeat=2)
    assert {bits[-11:] for bits in found} == {f"{int(expected(a, b)) % 32:05b}{b:03b}{a:03b}" for a, b in pairs}


def test_repeat_until_success_with_a_subroutine():
    """The two-ancilla circuit for a rotation by arccos(3/5), which succeeds with probability 5/8."""
    text = (
        QASM_3
        + """
        def attempt(qubit[2] helpers, qubit data) -> bit[2] {
            reset helpers;
            h helpers;
            ccx helpers[0], helpers[1], data;
            s data;
            ccx helpers[0], helpers[1], data;
            z data;
            h helpers;
            return measure helpers;
        }
        qubit data;
        qubit[2] helpers;
        bit[2] failure = "11";
        h data;
        @max_tries 90
        while (int[2](failure) != 0) { failure = attempt(helpers, data); }
        rz(pi - arccos(3.0 / 5)) data;
        h data;
        bit result = measure data;"""
    )
    assert "SELECT 90 {" in str(Circuit(text))
    assert final_bits(text) == {"000": 1000}
    tries = Circuit(text).compile_sampler(seed=1).sample_with_tries(100_000)[1]
    assert_distribution(
        collections.Counter(tries[:, 0].tolist()), {n: 5 / 8 * (3 / 8) ** (n - 1) for n in range(1, 91)}
    )
    with pytest.warns(UserWarning, match="line 20: 3/5 is a division of integers"):
        Circuit(text.replace("3.0", "3").replace("OPENQASM 3", "OPENQASM 3.0"))


def test_iterative_phase_estimation_turns_by_the_bits_so_far():
    text = (
        QASM_3
        + """
        const int n = 5;
        qubit q; qubit r; x r;
        angle[n] estimate = 0;
        for uint i in [0:n - 1] {
            estimate >>= 1;
            reset q; h q;
            ctrl @ pow(2 ** (n - 1 - i)) @ phase(tau * 22 / 32) q, r;
            inv @ phase(estimate) q;
            h q;
            measure q -> estimate[n - 1];
        }
        bit[n] c = bit[n](estimate);"""
    )
    assert final_bits(text) == {"10110": 1000}


def test_a_written_out_loop_reports_its_limit():
    text = QASM_3 + "qubit q; bit c; int n;\n@max_tries 3\nwhile (!c) { reset q; h q; c = measure q; n += 1; }"
    assert_binomial(Circuit(text).compile_sampler(seed=1).sample_with_tries(100_000)[2].sum(), 100_000, 1 / 8)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (QASM_3 + "qubit q; bit c; sx q; sxdg q; ry(pi / 2**1) q; ry(arccos(0)) q; c = measure q;", "1"),
        (
            QASM_3 + "qubit[2] q; bit[2] c; gate g(t) a { rz(t) a; gphase(t / 2); }\nh q[0]; x q[1]; "
            "negctrl @ inv @ g(pi) q[0], q[1]; ctrl @ gphase(pi) q[0]; h q[0]; c = measure q;",
            "10",
        ),
        (QASM_3 + "bit c; x $3; box { delay[2 * 50ns + 1us] $3; } c = measure $3;", "1"),
        (
            'OPENQASM 2.0;\ninclude "qelib1.inc";\nopaque delay(t) a;\nqreg q[1]; creg c[1];\nx q; '
            "delay(50) q[0]; measure q -> c;",
            "1",
        ),
        (
            'OPENQASM 2.0;\ninclude "qelib1.inc";\ngate pauli_product_rotation(t) a { rx(t) a; }\nqreg q[1]; '
            "creg c[1];\npauli_product_rotation(pi) q[0]; measure q -> c;",
            "1",
        ),
        (
            'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2]; creg c[2];\nx q; measure q[0] -> c[0]; '
            "if (c == 1) measure q[1] -> c[1];",
            "11",
        ),
        (
            'OPENQASM 2.0;\ninclude "hqslib1.inc";\nqreg q[2]; creg c[2]; creg d[3];\nd = 5; '
            "U1q(1/2*pi, 0) q[0]; U1q(0.5*pi, 0) q[0];\n"
            "h q[1]; ZZ q[0], q[1]; RZZ(0.5*pi) q[0], q[1]; h q[1]; Rxxyyzz(pi, 0, 0.3) q[0], q[1]; measure q -> c;\n"
            "d[1] = (c[0] ^ d[0]); if(d>=7) x q[0]; if(d[0]==1) measure q[0] -> c[0];",
            "11101",
        ),
    ],
)
def test_the_idioms_of_exporters(text, expected):
    assert final_bits(text) == {expected: 1000}


def test_a_no_break_space_is_a_space():
    text = 'OPENQASM 3; include "stdgates.inc"; qubit q; bit c; x q; c = measure q;'
    assert Circuit(text.replace(" ", "\xa0")) == Circuit(text)


def test_stims_export_has_stims_records_and_detectors():
    circuit = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=2)
    circuit += stim.Circuit("H 0\nMR 0\nCX rec[-1] 1\nMPP X0*Y3\nMY 5")
    ours = Circuit(circuit.to_qasm(open_qasm_version=3))
    assert_same_rates(ours.compile_sampler(seed=1).sample(20_000), circuit.compile_sampler(seed=1).sample(20_000))
    num_parities = circuit.num_detectors + circuit.num_observables
    assert {bits[:num_parities] for bits in final_bits(ours)} == {"0" * num_parities}


def test_a_pauli_on_a_long_parity_is_feedback():
    text = (
        QASM_3
        + f"qubit[12] q; h q[0:10]; bit[12] c = measure q;\nif ({' ^ '.join(f'c[{i}]' for i in range(11))}) x q[11];\n"
    )
    text += "c[11] = measure q[11];"
    assert "{" not in str(Circuit(text))
    assert {bits.count("1") % 2 for bits in final_bits(text)} == {0}


def test_noise_in_an_imported_branch_happens_only_if_it_runs():
    text = (
        QASM_3 + "qubit[2] q; bit[2] c; ry(1) q[0]; c[0] = measure q[0];\nif (c[0]) { reset q[1]; s q[1]; }\n"
        "c[1] = measure q[1];"
    )
    noisy, p = Circuit(text).with_noise(NoiseModel(gates={"S": 0.3})), math.sin(0.5) ** 2
    assert_distribution(final_bits(noisy, 100_000), {"00": 1 - p, "01": 0.8 * p, "11": 0.2 * p})


def test_damaged_programs_are_read_or_refused_with_a_line():
    text = RANDOM_INPUTS + "gate g(t) u { rx(t) u; }\ndef f(qubit u, int k) -> bit { g(k) u; return measure u; }\n"
    text += "let p = q[0:1] ++ q[4]; for int i in [0:2] { if (f(p[i], 2) && a > 1) n += i; else delay[1ns] q; }\n"
    words = (
        text.replace("(", " ( ")
        .replace(")", " ) ")
        .replace("[", " [ ")
        .replace("]", " ] ")
        .replace(";", " ; ")
        .split(" ")
    )
    rng, refused = random.Random(1), 0
    for _ in range(150):
        damaged = list(words)
        names = [at for at, word in enumerate(words) if word.isalnum() and len(word) == 1]
        damaged[rng.choice(names)] = rng.choice(
            [*(words[at] for at in names), "-1", "2.5", "1ns", '"01"', "pi", "$1", "{", "1im"]
        )
        try:
            with warnings.catch_warnings(action="ignore"):
                Circuit(" ".join(damaged))
        except ValueError as error:
            assert str(error).startswith("line ")
            refused += 1
    assert 50 < refused < 150
