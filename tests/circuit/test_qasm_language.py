"""The OpenQASM language, against a plain interpreter and the rules of its specification."""

import random
import subprocess
import sys
import warnings

import pytest
import qiskit
import qiskit.qasm3
from qiskit.circuit.classical import expr

from agreement import assert_distribution
from classical_programs import random_program
from tiers import by_tier, long_only
from tusq_ftqc import Circuit

pytestmark = pytest.mark.filterwarnings("ignore:.*(wraps around|never equals|A divisor here|goes below 0|items twice)")
QASM_2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
QASM_3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


def final_bits(program, shots=200):
    return Circuit(program).compile_sampler(seed=1).histogram(shots, bit_order="qiskit")


def only_result(program):
    (bits,) = final_bits(program)
    return bits


@pytest.mark.parametrize("seed", range(by_tier(12, 200)))
def test_random_classical_programs_with_constant_and_with_measured_inputs(seed):
    text, expected = random_program(seed)
    for inputs in random.Random(seed).sample(range(128), 6):
        assert only_result(f'{QASM_3}bit[7] inputs = "{inputs:07b}";\n{text}') == expected(inputs)
    found = final_bits(f"{QASM_3}qubit[7] q; h q; bit[7] inputs = measure q;\n{text}", 2500)
    assert set(found) == set(map(expected, range(128)))


@pytest.mark.parametrize("three", ['bit[2] m = "11";', "qubit[2] q; x q; bit[2] m = measure q;"])
@pytest.mark.parametrize(
    ("statements", "claim"),
    [
        ("uint[2] a = m;", "(a + 1) << 1 == 8 && a << 1 == 2 && ~a == 0 && -a == -3"),
        ("", "popcount(m) << 2 == 8 && m[0] << 3 == 8"),
        ("int[8] a = 2 - int(m);", "a != 255 && a == -1 && uint[8](a) == 255 && a << 8 == -256"),
        ("uint a = m; int b = -1;", "a - 4 > 0 && b > a && int(a - 4) == -1"),
        ("int a = m;", "-a / 2 == -1 && -a % 2 == -1 && a ** 41 < 0 && 2 ** (a + 67) > 1e21 && 2 ** -a == 0.125"),
        ("", "m + 1 == 0 && m * 2 == 2 && m + 4 == 7 && int(m) + 1 == 4"),
        ("int n; for uint[2] i in {m, 5} { i += 2; n = 4 * n + i; }", "n == 7"),
        ("bit b = int(m) - 1;", "b"),
        ("angle[4] a = 7 * (pi / 8); uint[4] k = m;", 'bit[4](a / k) == "0010" && bit[4](k * a) == "0101"'),
        ("angle[2] a = m; angle[4] b = pi / 8;", "a / b == 12 && -a == pi / 2 && a + a == pi && a > b"),
        ("angle a = m * (pi / 2);", "2 * a < a && a + a == pi"),
        ("", "ceiling(m / 10.0) / 2 == 0.5 && floor(m + 0.5) / 2 == 1.5"),
        ("float[32] f = 16777214.0 + m; float[32] one = 1;", "f == 16777216.0 && f + one == f && f + 1.0 > f"),
        ("complex[float[32]] z = m / 10.0 + 1im;", "real(z) != 0.3 && real(z) == float[32](0.3) && imag(z) == 1"),
        ("duration d = m * 500ns;", "d / 1ns == 1500 && d > 1us && -d < d"),
        ("array[int, 4] t = {5, 6, 7, 8};", "t[floor(m / 2.0)] == 6"),
        ('bit[4] v = "0110"; int k = m;', 'v[1 - k:1] == "1001" && v[k:-2:-2] == "010" && v[-k:] == "011"'),
        ('bit[4] v = "0110"; int k = m;', 'v[0:2:k + 1 - 1] == "10" && v[:-k] == "10" && v[1:k:5 - 2] == "1"'),
    ],
)
def test_classical_rules(statements, claim, three):
    assert only_result(f"{QASM_3}{three} {statements} bit holds = {claim};")[0] == "1"


@pytest.mark.parametrize("kind", ["int", "uint"])
def test_division_of_more_bits_than_can_be_taken_case_by_case(kind):
    text = f"{QASM_3}qubit[13] q; h q; bit[13] m = measure q; {kind}[9] a = m[0:8]; {kind}[4] b = m[9:12];"
    for bits in final_bits(text + "bit[10] quotient = a / b; bit[5] remainder = a % b;", 300):
        a, b = (int(own, 2) - (kind == "int" and int(own[0]) << len(own)) for own in (bits[-9:], bits[-13:-9]))
        quotient = int(a / b) if b else 0
        assert bits[:15] == f"{(a - b * quotient if b else 0) % 32:05b}{quotient % 1024:010b}"


def random_expression(rng, registers, depth):
    if not depth:
        return rng.choice(registers)
    left = random_expression(rng, registers, depth - 1)
    right = rng.randrange(8) if rng.random() < 0.5 else random_expression(rng, registers, depth - 1)
    operation = rng.choice([expr.add, expr.sub, expr.mul, expr.bit_and, expr.bit_or, expr.bit_xor, None, "shift"])
    if operation == "shift":
        return rng.choice([expr.shift_left, expr.shift_right])(left, rng.randrange(3))
    return operation(left, right) if operation else expr.bit_not(left)


@pytest.mark.parametrize("seed", range(by_tier(10, 100)))
def test_qiskits_expressions_mean_the_same_when_exported(seed):
    rng, registers = random.Random(seed), [qiskit.ClassicalRegister(3, name) for name in "ab"]
    program = qiskit.QuantumCircuit(qiskit.QuantumRegister(7, "q"), *registers, qiskit.ClassicalRegister(1, "r"))
    program.h(range(6))
    program.measure(range(6), range(6))
    compare = rng.choice([expr.less, expr.equal, expr.greater_equal])
    with program.if_test(compare(random_expression(rng, registers, 3), rng.randrange(1, 7))):
        program.reset(6)
        program.x(6)
    program.measure(6, 6)
    assert set(final_bits(qiskit.qasm3.dumps(program), 1500)) == set(final_bits(program, 1500))


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ('bit[2] c = "11"; int n = c + 1;', "'\\+' on a register of 2 bits wraps"),
        ('bit[2] c = "11"; bit b = int[2](c) == 3;', "An int\\[2\\] has a sign, so it never equals 3"),
        ("bit c = measure q[0]; int n = 6 / c;", "A divisor here depends on measurements"),
        ("uint k = 1; rz(-k * pi) q[0];", "A uint here goes below 0"),
        ("ctrl @ U(1, 0, 0) q[0], q[1];", "Under 'ctrl @', the global phase"),
        ("negctrl @ inv @ u2(0, 1) q[0], q[1];", "Under 'negctrl @', the global phase"),
        ("gate f a { u3(0, 1, 0) a; } gate g a { h a; f a; } ctrl @ g q[0], q[1];", "Under 'ctrl @', the global"),
        ("pow(0.5) @ U(3, 0, 2.5) q[0];", "Under 'pow @', the global phase"),
    ],
)
def test_what_may_not_be_meant_gets_a_warning(statements, message):
    with pytest.warns(UserWarning, match=f"line 3: {message}"):
        Circuit(f"{QASM_3}qubit[2] q; {statements}")


@pytest.mark.parametrize(
    "statements",
    [
        "U(1, 2, 3) q[0]; inv @ pow(2) @ u3(1, 2, 3) q[0]; cu(1, 2, 3, 4) q[0], q[1];",
        "ctrl @ U(0, 2, 3) q[0], q[1]; ctrl @ u3(1, 2, -2) q[0], q[1]; ctrl @ rx(1) q[0], q[1];",
        "gate g a { U(1, 2, 3) a; t a; inv @ U(1, 2, 3) a; } ctrl @ g q[0], q[1];",
    ],
)
def test_a_phase_that_does_not_matter_gets_no_warning(statements):
    with warnings.catch_warnings(action="error"):
        Circuit(f"{QASM_3}qubit[2] q; {statements}")


def test_a_controlled_u_keeps_qiskits_phase():
    text = f"{QASM_3}qubit[2] q; h q; ctrl @ U(pi, 0, pi) q[0], q[1]; h q[0]; bit c = measure q[0];"
    with pytest.warns(UserWarning, match="global phase"):
        assert only_result(text) == "0"


@pytest.mark.parametrize("name", ["sxdg", "h", "z", "sx", "global_phase", "rz", "mcx", "reset_", "u"])
@pytest.mark.parametrize("call", ["ctrl @ {}", "ctrl @ inv @ {}", "ctrl @ pow(3) @ {}", "ctrl @ outer"])
def test_a_programs_own_gate_runs_whatever_its_name(name, call):
    text = f"{QASM_3}gate {name} a {{ x a; }} gate outer a {{ {name} a; }} qubit[2] q; x q[0];"
    assert only_result(f"{text} {call.format(name)} q[0], q[1]; bit[2] c = measure q;") == "11"


@pytest.mark.parametrize("library", ["qelib1.inc", "hqslib1.inc"])
def test_a_caret_in_an_angle_of_version_2_is_a_power(library):
    text = f'OPENQASM 2.0;\ninclude "{library}";\nqreg q[3]; creg c[3];\ngate g(t) a {{ rx(pi * t^2 / 9) a; }}\n'
    text += "g(3) q[0]; rx(pi * 2^-1 + 2*pi/2^2) q[1]; rx(pi * (-2^2 + 2^3^0 + 3)) q[2]; measure q -> c;"
    assert only_result(text) == "111"


def test_version_2_may_use_the_keywords_of_version_3_as_names():
    text = QASM_2 + "qreg input[2]; creg bit[2]; gate box(angle) in, end { rx(angle) in; cx in, end; }\n"
    assert only_result(text + "box(pi) input[0], input[1]; measure input -> bit; if (bit == 3) x input;") == "11"


def test_version_2_tests_a_condition_once_and_has_a_block_for_each_qubit():
    text = QASM_2 + "qreg q[2]; creg c[2]; x q;; measure q[1] -> c[1]; if (c == 2) measure q -> c; x q[0];"
    assert str(Circuit(text)).count("IF ") == 2
    assert (
        only_result(text.replace("measure q[1] -> c[1]", "measure q[0] -> c[0]; x q[0]").replace("== 2", "== 1"))
        == "10"
    )


def test_quantinuums_registers_are_integers():
    text = 'OPENQASM 2.0;\ninclude "hqslib1.inc";\ncreg a[2]; creg b[3]; a = 3; b = a + 1; b = b ^ a; a[0] = a - 1;'
    assert only_result(text) == "11110"


@pytest.mark.parametrize("stop", ['bit m = "1";', "qubit s; x s; bit m = measure s;"])
@pytest.mark.parametrize(
    "statement",
    [
        "c = !stop();",
        "bit d = !stop();",
        "rx(pi + stop()) q; c = measure q;",
        "c = stop() || mark();",
        "c = int(stop()) + mark();",
        "if (stop()) { } else { c = 1; }",
        "if (!m) { } else if (stop()) { } else { c = 1; }",
        "switch (int(stop())) { case 1 { } default { c = 1; } }",
        "for int i in [stop():1] { c = 1; }",
        "while (!stop()) { c = 1; }",
        "int n; while (n < 2 && (n == 0 || !stop())) { c = n; n += 1; }",
        "bit first = 0; while (!first || !stop()) { c = first; first = 1; } first = 0;",
        "while (m) { stop(); c = 1; }",
    ],
)
def test_an_end_stops_the_statement_that_called_it(statement, stop):
    text = f"{QASM_3}{stop} bit c; qubit q; def stop() -> bit {{ if (m) end; return 0; }}\n"
    text += f"def mark() -> bit {{ x q; c = measure q; return 1; }}\n{statement} c = 1; bit last = 1;"
    bits = only_result(text)
    assert bits[-2:] == "01" and bits[0] == "0" and ("bit d" not in statement or "1" not in bits[:-1])


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("x q[3:1];", "The range from 3 to 1 in steps of 1 is empty"),
        ("x q[1:-1];", "The range from 1 to -1 in steps of 1 is empty"),
        ("bit[4] c; c[0:-1:2] = 0;", "The range from 0 to 2 in steps of -1 is empty"),
        ("x q[0:0:3];", "The step of a range cannot be 0"),
        ("for int i in [0:0:3] { }", "The step of a range cannot be 0"),
        ("x q[{}];", "An index set cannot be empty"),
        ("x q[2:4];", "The index 4 is not one of the 4"),
        ("x q[0.5];", "A whole number is needed"),
        ("break;", "This 'break' stands in no loop"),
        ("for int i in [0:1] { def f() { continue; } }", "This 'continue' stands in no loop"),
        ("gate g a { reset a; }", "'reset' cannot stand in a gate"),
        ("const int k = 1; k = 2;", "Only a variable"),
        ("rx(1.0 ^ 2) q;", "'\\^' takes integers"),
        ("if (true) { x q;", "Expected '}', but found the end of the text"),
        ("uint n = 1; for uint i in [0:n << 40] x q;", "This loop is too costly"),
        ("for int i in [0:99999] for int j in [0:99999] x q;", "This loop is too costly.*steps"),
    ],
)
def test_refusals(statement, message):
    with pytest.raises(ValueError, match=f"^line 3: {message}"):
        Circuit(f"{QASM_3}qubit[4] q; {statement}")


def test_a_comment_separates_tokens_and_keeps_the_lines(tmp_path):
    assert only_result(f"{QASM_3}bit/* a */c/**/=// b\n1;") == "1"
    assert only_result(f"{QASM_2}qreg/**/q[1];creg/*;*/c[1];x/* // */q;measure/**/q->c;") == "1"
    with pytest.raises(ValueError, match=r"^line 5: 'd' is not defined"):
        Circuit(f"{QASM_3}/* a\nb */ bit c; // /*\nd = 1; // */")
    (tmp_path / "own.inc").write_text("gate/**/g a { x a; } // é")
    (tmp_path / "main.qasm").write_text(f'{QASM_3}include ".//own.inc"; qubit q; g q; bit c = measure q;')
    assert Circuit.from_file(tmp_path / "main.qasm").compile_sampler().histogram(1) == {"1": 1}


COIN = "h q; r = measure q;"


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        (f"int i = 0; while (i < 10) {{ {COIN} if (r) {{ i += 1; }} }}", {"1": 1}),
        (
            f"int i = 1;\n@max_tries 30\nwhile (i > -1 && i < 3) {{ {COIN} if (r) i += 1; else i -= 2; }} bit o = i>2;",
            {"11": 2 / 7, "00": 5 / 7},
        ),
        (f"int n; for int k in [1:41] {{ {COIN} n += r; }} r = n > 20;", {"0": 0.5, "1": 0.5}),
    ],
)
def test_loops_that_count_measurements(statements, expected):
    assert_distribution(final_bits(f"{QASM_3}qubit q; bit r; {statements}", 5000), expected)


@long_only
def test_a_loop_with_too_much_arithmetic_is_refused():
    with pytest.raises(ValueError, match=r"line 3: This loop is too costly.*arithmetic on measured values"):
        Circuit(f"{QASM_3}qubit q; bit r; int x = 1; while (x != 0) {{ {COIN} x = x * x + r + 12345; }}")


@pytest.mark.parametrize("form", ["chain", "switch", "qiskit"])
def test_hundreds_of_arms(form):
    arms = [(case, "x" if case % 3 else "z") for case in range(250)]
    text = f"{QASM_3}qubit[9] q; h q[0:7]; bit[9] c = measure q;\n"
    if form == "chain":
        # Later conditions hold too, so only the order picks the arm.
        text += " else ".join(f"if (c <= {case}) {gate} q[8];" for case, gate in arms) + " else x q[8];"
    else:
        cases = " ".join(f"case {case} {{ {gate} q[8]; }}" for case, gate in arms)
        text += f"switch (int(c)) {{ {cases} default {{ x q[8]; }} }}"
    program = text + "c[8] = measure q[8];"
    if form == "qiskit":
        program, rest = qiskit.QuantumCircuit(9, 9), None
        for case, gate in [(None, "x"), *reversed(arms)]:
            body, outer = program.copy_empty_like(), program.copy_empty_like()
            getattr(body, gate)(8)
            if rest is not None:
                outer.if_else((program.cregs[0], case), body, rest, program.qubits, program.clbits)
            rest = body if rest is None else outer
        program.h(range(8))
        program.measure(range(9), range(9))
        program.append(rest.data[0], copy=False)
        program.measure(8, 8)
    assert set(final_bits(program, 5000)) == {f"{int(c % 3 > 0 or c >= 250)}{c:08b}" for c in range(256)}


def test_a_long_chain_whose_arms_assign_and_jump():
    arms = " else ".join(f"if (c == {k}) {{ n = {k % 7}; {'break;' * (k % 2)} }}" for k in range(60))
    text = f"{QASM_3}qubit[6] q; h q; bit[6] c = measure q; bit[4] n; for int i in [0:0] {{ {arms} n[3] = 1; }}"
    expected = {f"{k % 7 + 8 * (k % 2 == 0) if k < 60 else 8:04b}{k:06b}" for k in range(64)}
    assert set(final_bits(text, 1500)) == expected


def test_the_dialects_own_gates_need_no_qiskit():
    text = (
        f"{QASM_2}qreg q[2]; creg c[2]; gate g(t) a, b {{ u3(t, 0, 0) a; cx a, b; }} g(1) q[0], q[1]; measure q -> c;"
    )
    script = f"import sys, tusq_ftqc; sys.modules['qiskit'] = None; print(tusq_ftqc.Circuit({text!r}).num_qubits)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "2\n"


@pytest.mark.parametrize("seed", by_tier([0, 3], range(20)))
def test_each_shot_of_a_long_walk_agrees_with_its_own_steps(seed):
    rng = random.Random(seed)
    up, down, start, kind = rng.randrange(1, 4), rng.randrange(4), rng.randrange(4), rng.choice(["int", "int[5]"])
    text = f"{QASM_3}qubit q; bit r; bit[24] steps; {kind} x = {start}; int t; while (t < 24 && x < 9 && x > -7) {{"
    text += f"{COIN} steps[t] = r; t += 1; if (r) x += {up}; else x -= {down}; if (x == 2) x[0] = 1; }}"
    for bits in final_bits(text + "bit[5] last = x; bit[5] count = t;", 300):
        x, t, steps = start, 0, bits[10:-1][::-1]
        while t < 24 and -7 < x < 9:
            x, t = x + (up if steps[t] == "1" else -down), t + 1
            x += x == 2
        assert bits[:10] == f"{t:05b}{x % 32:05b}"


@pytest.mark.parametrize(
    "claim", ["1us == 1000ns", "500ns / 1us == 0.5", "int(0.3us / 100ns) == 3", "!(0.1ms < 100us)", "7dt / 2dt == 3.5"]
)
def test_durations_are_compared_by_their_digits(claim):
    assert only_result(f"{QASM_3}qubit q; bit c = {claim};") == "1"


@pytest.mark.parametrize(
    ("statements", "bits"),
    [
        ("for uint i in [0:2] { for uint j in [0:i - 1] x q[j]; }", "010"),
        ("const uint n = 2; for int i in [-n:-1] x q[i];", "110"),
        ("const uint n = 1; x q[-n];", "100"),
    ],
)
def test_a_uint_below_0_is_negative_as_an_index_or_a_bound(statements, bits):
    assert only_result(f"{QASM_3}qubit[3] q; {statements} bit[3] c = measure q;") == bits


@pytest.mark.parametrize("one", ["uint n = 1;", "x q; bit m = measure q; uint n = m;"])
@pytest.mark.parametrize("use", ["bit c = n - 2 < 0;", "float f = -n;", "rx(-n * pi / 2) q;"])
def test_elsewhere_it_wraps_with_a_warning(one, use):
    with pytest.warns(UserWarning, match="goes below 0"):
        Circuit(f"{QASM_3}qubit q; {one} {use}")


def test_a_range_that_names_a_qubit_twice_gets_a_warning():
    with pytest.warns(UserWarning, match="twice"):
        assert only_result(f"{QASM_3}qubit[4] q; x q[-3:2]; bit[4] c = measure q;") == "1001"


@pytest.mark.parametrize(
    "statements",
    [
        "gate u(a, b, c) r { x r; } id q[0]; ctrl @ id q[1], q[0];",
        "gate rzz(a) r, s { x r; } ZZ q[0], q[1]; Rxxyyzz(0, 0, 1) q[0], q[1];",
        "x q[1:2]; h q[0]; inv @ ctrl @ cu(0, 0, 0, pi / 2) q[0], q[1], q[2]; s q[0]; h q[0]; x q[1:2];",
        "x q[1:5]; h q[0]; inv @ ctrl(4) @ cu(0, 0, 0, 1) q[0], q[1], q[2], q[3], q[4], q[5]; "
        "p(1) q[0]; h q[0]; x q[1:5];",
        "gate g a, b, c { negctrl @ cu(1, 2, 3, 1) a, b, c; } h q; g q[0], q[1], q[2]; inv @ g q[0], q[1], q[2]; h q;",
        "h q[0]; pow(0.5) @ z q[0]; sdg q[0]; h q[0];",
        "int i = 2; if (!(i + 1 in {0, 3}) || i in {1}) x q[0];",
    ],
)
def test_gates_that_add_up_to_nothing(statements):
    """A built-in gate is its own whatever the program defines."""
    assert only_result(f"{QASM_3}qubit[6] q; {statements} bit[6] c = measure q;") == "000000"


def test_a_root_that_is_not_the_principal_one_is_qiskits_with_a_warning():
    with pytest.warns(UserWarning, match="principal root"):
        assert only_result(f"{QASM_3}qubit q; h q; pow(0.5) @ p(3 * pi / 2) q; t q; h q; bit c = measure q;") == "1"


def test_a_product_of_two_signed_measured_ints():
    text = (
        "qubit[4] q; h q; bit[4] m = measure q; int a = int(m[0:1]) - 1; int b = int(m[2:3]) - 1; bit c = a * b == 1;"
    )
    assert set(final_bits(QASM_3 + text, 1000)) == {f"{int((m % 4 - 1) * (m // 4 - 1) == 1)}{m:04b}" for m in range(16)}
