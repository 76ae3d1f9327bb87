"""Whole workflows (generate or import, add noise, decode, count) against Stim, Aer and closed forms.

The density-matrix oracle shares the product's rules, so it cannot find a wrong rule. These can.
"""

import io
import math
import pathlib
import warnings

import numpy as np
import pymatching
import pytest
import qiskit
import qiskit_aer
import scipy.stats
import sinter
import stim
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

import oracle
import tusq_ftqc
from agreement import assert_binomial, assert_distribution, assert_same_rates
from random_circuits import random_circuit
from tusq_ftqc import Circuit, NoiseModel
from tusq_ftqc._support import intervals

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TURNED = "REPEAT 8 {\nR_X(0.1) 0\n}\nX_ERROR(0.01) 1\nM 0 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]"
TURNED_RATE = math.sin(0.4 * math.pi) ** 2


def ones(circuit, shots=10**6, column=-1):
    return int(circuit.compile_sampler(seed=1).sample(shots)[:, column].sum())


def flip_probability(circuit):
    """Of the last record, to many digits if it is rare."""
    marked = Circuit(f"{circuit}OBSERVABLE_INCLUDE(0) rec[-1]")
    return marked.compile_counter(seed=1).count(2**68).errors / 2**68


@pytest.mark.parametrize(("task", "angle"), [("rotated_memory_x", 0.08), ("rotated_memory_z", 0.04)])
def test_an_over_rotated_memory_against_stims_converter_and_pymatching(task, angle, tusq):
    command, shots = f"gen --code surface_code --task {task} --distance 3 --rounds 3 --p 0.001", 40_000
    marked = Circuit(tusq(f"{command} --over_rotation {angle}"))
    unmarked = Circuit(tusq(f"{command} --over_rotation {angle}").replace("R_Z_ERROR", "R_Z"))
    # Records need no reference run, and Stim has its own.
    records = marked.compile_sampler(seed=1).sample(shots)
    events, flips = (
        stim.Circuit(tusq(command)).compile_m2d_converter().convert(measurements=records, separate_observables=True)
    )
    matching = pymatching.Matching(marked.detector_error_model(decompose_errors=True))
    expected = np.array([[(matching.decode_batch(events) != flips).sum(), (~events.any(axis=1)).sum()]])
    for circuit, as_noise in ((marked, False), (unmarked, True)):
        errors = circuit.compile_counter(decoder="pymatching", seed=2).count(shots).errors
        discards = circuit.compile_counter("all", rotations_as_noise=as_noise, seed=3).count(shots).discards
        assert_same_rates(np.array([[errors, shots - discards]]), expected)


def test_unmarked_rotations_that_move_the_reference_get_a_warning_and_an_option(tusq):
    circuit, shots = Circuit(TURNED), 10**9
    pathlib.Path("c.stim").write_text(TURNED)
    model = stim.DetectorErrorModel("error(0.1) D0\nerror(0.1) L0")
    for compile_it in (
        circuit.compile_detector_sampler,
        circuit.compile_counter,
        lambda: circuit.compile_counter(decoder="pymatching", dem=model),
        lambda: tusq_ftqc.verify(circuit, max_shots=1),
        lambda: tusq_ftqc.collect(tasks=[circuit], decoders=["vacuous"], max_shots=1),
    ):
        with pytest.warns(UserWarning, match="value of L0, .* rotations_as_noise=True") as caught:
            compile_it()
        assert [warning.filename for warning in caught] == [__file__]

    options = {"max_shots": shots, "num_workers": 1, "seed": 1}
    for stats in (
        circuit.compile_counter(rotations_as_noise=True, seed=1).count(shots),
        circuit.compile_counter(rotations_as_noise=True, backend="mps", seed=1).count(shots),
        circuit.compile_counter(decoder="pymatching", backend="mps", seed=1).count(shots),
        circuit.compile_counter(decoder="pymatching", dem=circuit.detector_error_model(), seed=1).count(shots),
        *tusq_ftqc.collect(tasks=[circuit], decoders=["vacuous"], rotations_as_noise=True, **options),
        *tusq_ftqc.collect(tasks=[tusq_ftqc.sinter_task(circuit)], decoders=["pymatching"], **options),
    ):
        assert_binomial(stats.errors, shots, TURNED_RATE)
    command = f"collect --circuits c.stim --decoders vacuous --max_shots {shots} --seed 1 --quiet"
    for flags, rate in (("", 1 - TURNED_RATE), ("--rotations_as_noise", TURNED_RATE)):
        (stats,) = sinter.read_stats_from_csv_files(io.StringIO(tusq(f"{command} {flags}")))
        assert_binomial(stats.errors, shots, rate)
        assert tusq.err.startswith("tusq collect: warning: c.stim with tusq-vacuous: ") == (not flags)


def test_t_gates_stay_in_every_reference_run():
    # Four T gates are a Z, and four S gates are nothing.
    circuit = Circuit(
        "RX 0\nT 0 0 0\nR_Z(0.25) 0\nR_X(0.1) 1\nMX 0\nM 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    )
    assert circuit.compile_counter(rotations_as_noise=True).count(10**6).errors == 0
    four = Circuit("RX 0\nT 0 0 0 0\nR_X(0.1) 1\nMX 0\nM 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]")
    assert four.compile_counter(decoder="pymatching").count(10**6).errors == 0


def test_a_noise_model_writes_coherent_noise():
    noisy = Circuit("REPEAT 6 {\nX 0\n}\nM 0").with_noise(NoiseModel(over_rotation=0.125, over_rotation_axis="X"))
    assert flip_probability(noisy) == pytest.approx(math.sin(0.375 * math.pi) ** 2)
    assert noisy.without_noise() == Circuit("REPEAT 6 {\nX 0\n}\nM 0")
    marked = Circuit("R_X_ERROR(0.01) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    report = tusq_ftqc.verify(marked, noise_scales=[4], max_shots=10**14, max_seconds=1000, seed=1)
    assert report.noiseless_ok and "R_X_ERROR on line 1" in report.search_stopped
    assert report.noise_scaling[0].logical_error_rate == pytest.approx(4 * math.sin(0.005 * math.pi) ** 2, rel=1e-4)


def conditional_program(value, gate, *qubits):
    program = qiskit.QuantumCircuit(4, 3)
    program.measure([2, 3], [0, 1])
    with program.if_test((program.cregs[0], value)):
        getattr(program, gate)(*qubits)
    program.measure(0, 2)
    return Circuit(program)


@pytest.mark.parametrize(
    "circuit",
    [
        *(Circuit(f"M 1\n{gate} rec[-1] 0\nM 0") for gate in ("R_Y(1)", "U3(0.3, 0.2, 0.1)", "R_X[mine](0.5)")),
        Circuit("R_Z[noiseless](0.1) 0\nM 1\nCX rec[-1] 0\nR_Y(1) rec[-1] 0\nM 0"),
        *(conditional_program(3, *call) for call in (("x", 0), ("h", 0), ("swap", 0, 1), ("rxx", 1.0, 0, 1))),
    ],
)
def test_no_noise_lands_inside_a_conditional_gate(circuit):
    warnings.filterwarnings("ignore", ".*whether or not its condition holds")
    for copy in (circuit, Circuit(str(circuit)), Circuit(circuit.to_stim())):
        assert ones(copy.with_noise(NoiseModel(t2=10, measure_time=5))) == 0


@pytest.mark.parametrize(
    ("circuit", "kind"),
    [
        *((Circuit(f"M 1\n{gate} rec[-1] 0\nM 0"), kind) for gate, kind in [("T", "T"), ("T_DAG", "T"), ("S", "S")]),
        *((Circuit(f"M 1\n{gate} rec[-1] 0\nM 0"), gate[:3]) for gate in ("R_Z(0.25)", "R_Z(0.5)", "R_Y(0.3)")),
        (Circuit("M 1\nU(0.1, 0.2, 0.3) rec[-1] 0\nM 0"), "U3"),
        *((conditional_program(3, gate, 0), kind) for gate, kind in [("h", "H"), ("tdg", "T"), ("x", "X")]),
    ],
)
def test_a_conditional_gate_takes_the_noise_of_its_kind(circuit, kind):
    warnings.filterwarnings("ignore", ".*whether or not its condition holds")
    others = dict.fromkeys({"T", "S", "R_Z", "H", "I"} - {kind}, 0.9)
    for copy in (circuit, Circuit(str(circuit)), Circuit(circuit.to_stim())):
        assert_binomial(ones(copy.with_noise(NoiseModel(gates={kind: 0.3, **others}))), 10**6, 0.2)


def test_delays_against_aer():
    program = qiskit.QuantumCircuit(2)
    program.x(0)
    program.delay(20, 0, unit="us")
    program.h(1)
    program.delay(0.01, 1, unit="ms")
    program.x(1)
    program.delay(10_000, 1, unit="ns")
    program.h(1)
    program.measure_all()
    instant = {"t1": 50e-6, "t2": 30e-6, "gate_time1": 0, "measure_time": 0}
    counts = Circuit(program).with_noise(NoiseModel(**instant)).compile_sampler(seed=1).sample(10**5).sum(axis=0)

    # Aer's relaxation toward the fully mixed state is the twirl.
    relax = qiskit_aer.noise.RelaxationNoisePass([50e-6] * 2, [30e-6] * 2, 1e-9, qiskit.circuit.Delay, [0.5] * 2)
    simulator = qiskit_aer.AerSimulator(method="density_matrix", seed_simulator=1)
    theirs = simulator.run(relax(program), shots=10**5).result().get_counts()
    assert_same_rates(
        counts[None], np.array([[sum(n for key, n in theirs.items() if key[at] == "1") for at in (1, 0)]])
    )


def test_a_delay_first_fills_the_time_that_its_qubit_waits_anyway():
    model = NoiseModel(t1=10, t2=10, measure_time=0)
    for delay, waited in ((2, 3), (3, 3), (7, 7)):
        circuit = Circuit(f"Z 1 1 1\nDELAY({delay}) 0\nTICK\nM 0").with_noise(model)
        assert flip_probability(circuit) == pytest.approx((1 - math.exp(-waited / 10)) / 2)
    program = qiskit.QuantumCircuit(1, 1)
    program.delay(20, 0)
    program.measure(0, 0)
    with pytest.warns(UserWarning, match="dt="):
        Circuit(program).with_noise(model)
    circuit = Circuit(Circuit(program).to_stim()).with_noise(NoiseModel(t1=10, dt=0.5))
    assert flip_probability(circuit) == pytest.approx((1 - math.exp(-1)) / 2)


@pytest.mark.parametrize("p", [1e-17, 1e-16, 1e-13, 1e-3])
def test_faint_noise_is_as_given(p):
    for model, expected in [
        (NoiseModel(layer_flip=p), p),
        (NoiseModel(idle=p), 2 * p / 3),
        (NoiseModel(t1=1 / p, t2=1), -math.expm1(-p) / 2),
    ]:
        (channel, *_) = [op for op in Circuit("X 1\nTICK\nM 0").with_noise(model).to_stim() if op.name[0] == "P"]
        assert sum(channel.gate_args_copy()[:2]) == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_faint_logical_rate_is_as_measured(tmp_path):
    row = sinter.TaskStats(strong_id="a", decoder="x", json_metadata={"d": 3, "r": 9}, shots=10**18, errors=900)
    (tmp_path / "s.csv").write_text(f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n")
    assert NoiseModel.from_sinter_csv(tmp_path / "s.csv").layer_flip == pytest.approx(3e-16, rel=1e-9, abs=0)


def test_a_definition_that_only_approximates_its_gate_gets_a_warning():
    for terms, warns in ((["XZ", "ZI"], True), (["XZ", "ZX"], False)):
        for controls in (0, 1):
            program, gate = qiskit.QuantumCircuit(3), PauliEvolutionGate(SparsePauliOp(terms), 0.4)
            program.append(gate.control() if controls else gate, range(2 + controls))
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                Circuit(program)
            assert any("only approximates" in str(warning.message) for warning in caught) == warns


@pytest.mark.parametrize("faults", [0.1, 1, 2.2, 3.5, 10])
@pytest.mark.parametrize("turn", [0, 0.3])
def test_an_estimate_covers_the_truth_when_few_faults_are_drawn(faults, turn):
    p, ideal = faults / 1000, math.cos(math.pi * turn)
    estimator = Circuit(f"R_Y({turn}) 0\nX_ERROR({p}) 0").compile_estimator({"Z0": 1}, seed=1)
    results = [estimator.estimate(1000) for _ in range(1000)]
    assert np.mean([abs(result.mean - ideal * (1 - 2 * p)) <= 2 * result.standard_error for result in results]) > 0.93
    true_error = 2 * ideal * math.sqrt(p / 1000)
    assert np.mean([result.standard_error for result in results]) < 2 * true_error


@pytest.mark.parametrize("shots", [10, 1000, 10**7, 10**13, 10**20])
def test_the_interval_of_a_rate_covers_it_at_any_number_of_hits(shots):
    for mean in np.geomspace(0.01, min(shots / 2, 2000), 25):
        hits = np.arange(int(min(shots, mean + 7 * math.sqrt(mean) + 7)) + 1)
        chances = (
            scipy.stats.poisson.pmf(hits, mean) if shots > 10**7 else scipy.stats.binom.pmf(hits, shots, mean / shots)
        )
        fits = [intervals.rate(int(k), shots) for k in hits]
        assert 0.945 < chances @ [fit.low <= mean / shots <= fit.high for fit in fits] < (0.97 if mean > 100 else 1.001)
    none_seen = intervals.rate(0, 10**6)
    assert intervals.as_text(none_seen.low, none_seen.high) == "below 3.689e-06"


def test_a_hamiltonian_on_a_qubit_that_the_circuit_lacks_gets_a_warning():
    with pytest.warns(UserWarning, match="acts on qubit 7,"):
        assert Circuit("H 0 1").compile_estimator({"Z7": 0.5, "Z0": 1}).estimate(5).mean == 0.5
    Circuit(qiskit.QuantumCircuit(3)).compile_estimator({"Z1": 1})


def test_what_stim_joins_into_one_instruction_keeps_its_count():
    circuit = Circuit(Circuit("EXP_VAL Z0 Z0 X0*X1 X0*X1\nR_XX_ERROR(0.5) 0 1 0 1\nM 0").to_stim())
    rows, values = circuit.compile_sampler().sample_with_exp_vals(1)
    assert (circuit.num_exp_vals, values.tolist(), rows.tolist()) == (4, [[1, 1, 0, 0]], [[True]])


@pytest.mark.parametrize("seed", range(25))
def test_inverse_and_decomposed_keep_the_meaning(seed):
    text = random_circuit(seed, length=20, extended=True)
    # A leak spreads through each gate, so it would see a decomposition.
    text = text.replace("HERALDED_LEAKAGE", "ERASURE").replace("LEAKAGE", "X_ERROR")
    decomposed = Circuit(str(Circuit(text).decomposed()))
    cliffords = {op.name for op in decomposed._operations if type(op).__name__ in ("Gate", "Measurement")}
    assert cliffords <= {"H", "S", "CX", "M", "R", "MPAD"}
    assert_distribution(decomposed.compile_sampler(seed=seed).histogram(100_000), oracle.measurements(text))

    unitary = [
        line for line in text.splitlines() if line.startswith(("H ", "C", "R_", "T", "U3", "S")) and "rec" not in line
    ]
    gates = Circuit("\n".join([*unitary, "REPEAT 2 {", "U3(0.1, 0.2, 0.3) sweep[0] 0", "T sweep[0] 0 sweep[1] 1", "}"]))
    there_and_back = Circuit(f"{gates}{gates.inverse()}M 0 1 2 3 4")
    assert there_and_back.compile_sampler(sweep_bits=[1, 0]).histogram(10_000) == {"00000": 10_000}
    with pytest.raises(ValueError, match=r"^line \d+: .* has no inverse"):
        Circuit(text).inverse()


def test_the_error_model_has_the_rotations():
    model = Circuit("R_X(0.2) 0\nM 0\nDETECTOR rec[-1]").detector_error_model()
    assert model.approx_equals(stim.DetectorErrorModel(f"error({math.sin(0.1 * math.pi) ** 2}) D0"), atol=1e-12)
