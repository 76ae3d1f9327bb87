"""Whether a gate under a condition takes its noise when it does not run."""

import random
import warnings

import pytest

from agreement import assert_distribution
from tusq_ftqc import Circuit, NoiseModel
from tusq_ftqc._cli.main import main

HEAD = 'OPENQASM 3;\ninclude "stdgates.inc";\nqubit[3] q; qubit p; qubit idle; h q; bit[3] c = measure q;\n'
# It changes no result, but no circuit with one path can hold it.
NEEDS_BLOCKS = "if (c[0]) reset idle;\n"
# Every gate of this kind that takes noise leaves its qubit fully mixed.
MIXING = dict.fromkeys(["S", "T", "R_Z", "U3", "Z"], 0.75)


def chances_of_a_flip(circuit):
    """For each value of c."""
    counts = circuit.compile_sampler(seed=1).histogram(16_000, bit_order="qiskit")
    return [round(counts[f"1{c:03b}"] / 1000) / 2 for c in range(8)]


def program(statements):
    return Circuit(f"{HEAD}{statements}\nbit r = measure p;")


@pytest.mark.parametrize("other_line", ["", NEEDS_BLOCKS])
@pytest.mark.parametrize(
    ("statements", "is_noisy"),
    [
        ("if (c[0]) s p;", lambda c: c & 1),
        ("if (!c[1]) { t p; rz(0.3) p; }", lambda c: not c & 2),
        ("if (c == 5) U(0, 0, 1) p;", lambda c: c == 5),
        ("if (c > 2) { } else { rz(-0.1) p; }", lambda c: c <= 2),
        ("if (c[0] ^ c[2]) s p;", lambda c: (c ^ c >> 2) & 1),
        ("if (c == 3) z p;", lambda c: c == 3),
        ("if (c[0] ^ c[1]) z p;", lambda c: False),
        ("if (c[0]) { z p; h idle; }", lambda c: False),
        ("if (c[0]) { if (c[1] == c[2]) z p; }", lambda c: c in (1, 7)),
    ],
)
def test_only_if_run_is_one_rule_whatever_the_other_lines(statements, is_noisy, other_line):
    noisy = program(other_line + statements).with_noise(NoiseModel(gates=MIXING, only_if_run=True))
    assert chances_of_a_flip(noisy) == [0.5 * bool(is_noisy(c)) for c in range(8)]
    assert chances_of_a_flip(Circuit(str(noisy))) == chances_of_a_flip(noisy)


def test_any_condition_is_found_again():
    rng = random.Random(1)
    for _ in range(10):
        cases = rng.sample(range(8), rng.randrange(1, 8))
        circuit = program(f"if ({' || '.join(f'c == {c}' for c in cases)}) rz(1e-9) p;")
        noisy = circuit.with_noise(NoiseModel(gates=MIXING, only_if_run=True))
        assert chances_of_a_flip(noisy) == [0.5 * (c in cases) for c in range(8)]


def test_by_default_the_noise_is_in_every_shot_and_a_warning_says_so():
    with pytest.warns(UserWarning, match="line 4: This gate takes its noise whether or not.*only_if_run"):
        assert chances_of_a_flip(program("if (c[0]) s p;").with_noise(NoiseModel(gates=MIXING))) == [0.5] * 8
    with warnings.catch_warnings(action="error"):
        program("if (c[0]) s p;").with_noise(NoiseModel(gates={"H": 0.1}, measure_flip=0.1))
        program("if (c[0]) z p;").with_noise(NoiseModel(gates=MIXING))
        Circuit("M 0\nS rec[-1] 1").with_noise(NoiseModel(gates=MIXING))


def test_presets_and_the_dialect_take_the_rule():
    circuit = Circuit("M 0\nTICK\nS rec[-1] 1\nTICK\nM[noiseless] 1")
    written_out = Circuit("M 0\nTICK\nIF rec[-1] {\nS 1\n}\nTICK\nM[noiseless] 1")
    noisy = circuit.with_noise(NoiseModel.uniform_depolarizing(0.1, only_if_run=True))
    expected = written_out.with_noise(NoiseModel.uniform_depolarizing(0.1)).compile_sampler(seed=1).histogram(10**7)
    assert_distribution(noisy.compile_sampler(seed=2).histogram(100_000), {k: n / 10**7 for k, n in expected.items()})


def test_the_command_line_takes_the_rule(tmp_path, capsys):
    (tmp_path / "in.qasm").write_text(f"{HEAD}if (c[0]) s p;")
    main(["convert", "--in", str(tmp_path / "in.qasm"), "--noise", "S=0.1", "only_if_run=true"])
    assert "    DEPOLARIZE1(0.1) 3\n}" in capsys.readouterr().out


def test_a_condition_that_is_lost_is_refused():
    with pytest.raises(ValueError, match="This conditional gate does nothing"):
        Circuit(str(program("if (c[0]) id p;"))).with_noise(NoiseModel(depolarize1=0.1, only_if_run=True))
    with pytest.raises(ValueError, match="only_if_run must be True or False"):
        NoiseModel(only_if_run="maybe")


@pytest.mark.parametrize("value", ["true", "false"])
def test_a_preset_takes_the_rule_on_the_command_line(value, tusq, tmp_path):
    (tmp_path / "in.stim").write_text("M 1\nTICK\nS rec[-1] 0")
    assert ("IF rec" in tusq(f"convert --in {tmp_path / 'in.stim'} --noise uniform=0.1 only_if_run={value}")) == (
        value == "true"
    )


def test_a_table_of_cases_keeps_the_default_rule_whatever_its_size():
    cases = "".join(f"if (c == {case}) x p;" for case in range(40))
    text = f'OPENQASM 3; include "stdgates.inc"; qubit[8] q; qubit p; bit[8] c = measure q; {cases}'
    assert not Circuit(text)._sizes.is_adaptive


@pytest.mark.parametrize("model", [NoiseModel(layer_flip=0.1), NoiseModel(t1=10), NoiseModel(idle=0.1)])
def test_the_time_of_a_gate_that_may_not_run_gets_the_warning_too(model):
    with pytest.warns(UserWarning, match="only_if_run"):
        program("if (c[0]) s p;").with_noise(model)


@pytest.mark.parametrize("gate", ["rz(0) p;", "id p;", "u(0, 0, 0) p;"])
def test_a_gate_with_no_angle_takes_noise_only_if_it_runs_too(gate):
    text = f'OPENQASM 3; include "stdgates.inc"; qubit q; qubit p; h q; bit c = measure q; if (!c) {gate} measure p;'
    noisy = Circuit(text).with_noise(NoiseModel(gates={"H": 0}, depolarize1=0.75, only_if_run=True))
    assert set(noisy.compile_sampler(seed=1).histogram(1000)) == {"00", "01", "10"}
