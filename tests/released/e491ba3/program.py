"""A program written against commit e491ba3, with every public name and argument that it added. Never edit it."""

import io
import json
import math
import os
import pathlib
import pickle

import numpy as np
import sinter
import stim

from tusq_ftqc import Circuit, NoiseModel, collect, iter_collect, sinter_samplers, sinter_task, verify

CLIFFORD = """QUBIT_COORDS(1, 2) 0
R[mine] 0 1
X_ERROR(0.125) 0
TICK
M 0
CX rec[-1] 1
M 1
DETECTOR(2, 3) rec[-2]
OBSERVABLE_INCLUDE(0) rec[-2]
"""
FAULTY = """X 1
T 0
TICK
X_ERROR(1) 0
M 0 1
DETECTOR rec[-2]
DETECTOR rec[-1]
OBSERVABLE_INCLUDE(0) rec[-2]
"""
LOOP = """SELECT 2 {
    R 0
    X_ERROR(0.25) 0
    M 0
    REQUIRE rec[-1]
}
X_ERROR(0.5) 1
M 1
IF rec[-1] {
    X_ERROR(0.2) 2
}
M 2
DETECTOR rec[-2]
OBSERVABLE_INCLUDE(0) rec[-1]
"""
OUTPUT = "RX 0\nT 0\nX_ERROR(0.2) 0\nMY 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
PROXY = "RX 0 1\nMZZ 0 1\nS 1\nZ_ERROR(0.02) 1\nMPP X0*Y1\nOBSERVABLE_INCLUDE(0) rec[-1]"
TURNED = "R_X(0.3) 0\nR_X(0.3) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"


def near(value, expected, tolerance=0.05):
    return math.isclose(value, expected, rel_tol=tolerance)


def editing():
    circuit = Circuit(stim_program_text="H 0")
    circuit.append(name="T", targets=[0, 1], tag="mine")
    circuit.append("R_Z", 0, arg=0.125)
    circuit.append_operation(name="X_ERROR", targets=[1], arg=0.25, tag="")
    circuit.append_from_stim_program_text(stim_program_text="M 0")
    circuit.insert(index=1, operation=Circuit("T_DAG 2"))
    assert [item.name for item in circuit] == ["H", "T_DAG", "T", "R_Z", "X_ERROR", "M"] and len(circuit) == 6
    assert (circuit[2].tag, circuit[3].gate_args_copy(), str(circuit[3])) == ("mine", [0.125], "R_Z(0.125) 0")
    assert [target.value for target in circuit[2].targets_copy()] == [0, 1] and len(circuit[2].target_groups()) == 2
    assert circuit[:2] == Circuit("H 0") + Circuit("T_DAG 2") == circuit[:1] + stim.Circuit("S_DAG[T] 2")
    assert pickle.loads(pickle.dumps(circuit)) == circuit.copy() == circuit
    assert circuit.without_noise() == circuit[:4] + circuit[5:]
    assert circuit.approx_equals(other=Circuit(str(circuit).replace("0.25", "0.2501")), atol=0.001)
    assert circuit.pop(index=-1).name == "M" and circuit.pop().name == "X_ERROR"
    circuit.to_file(file="edited.stim")
    assert Circuit.from_file(file="edited.stim") == Circuit.from_file(path=io.StringIO(str(circuit))) == circuit
    circuit.clear()
    circuit += Circuit("T 0")
    circuit *= 3
    assert circuit == 3 * Circuit("T 0") == Circuit("T 0") * 3 and circuit.flattened() == Circuit("T 0 0 0")
    assert circuit[0].repeat_count == 3 and circuit[0].body_copy() == Circuit("T 0")
    assert Circuit("T 0\nR_X(0.1) 1").inverse() == Circuit("R_X(-0.1) 1\nT_DAG 0")
    assert Circuit("T 0\nCZ 0 1").decomposed() == Circuit("T 0\nH 1\nCX 0 1\nH 1")
    assert Circuit("T 0").clifford_proxy() == Circuit("S 0")


def generating():
    noise = dict.fromkeys(("after_clifford_depolarization", "after_reset_flip_probability"), 0.01)
    noise |= dict.fromkeys(("before_measure_flip_probability", "before_round_data_depolarization"), 0.02)
    theirs = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2, **noise)
    assert Circuit.generated(code_task="repetition_code:memory", distance=3, rounds=2, **noise).to_stim() == theirs
    assert "R_X" in str(Circuit.generated("surface_code", p=0.001, over_rotation=0.01, over_rotation_axis="X"))
    assert Circuit.generated("cultivation", distance=3, escape_distance=3, p=0.001).num_observables == 1
    assert Circuit.generated("distillation", p=0.001).num_qubits and Circuit.generated("qft", qubits=4).num_qubits == 4


def analysis_by_stim():
    ours, theirs, flow = Circuit(CLIFFORD), stim.Circuit(CLIFFORD), stim.Flow("1 -> Z0")
    calls = {
        "count_determined_measurements": {},
        "detecting_regions": {},
        "explain_detector_error_model_errors": {},
        "flattened_operations": {},
        "flow_generators": {},
        "get_detector_coordinates": {"only": [0]},
        "get_final_qubit_coordinates": {},
        "has_all_flows": {"flows": [flow]},
        "has_flow": {"flow": flow},
        "missing_detectors": {},
        "to_crumble_url": {},
        "to_quirk_url": {},
        "with_inlined_feedback": {},
        "without_tags": {},
        "detector_error_model": {"decompose_errors": True},
    }
    for name, options in calls.items():
        assert str(getattr(ours, name)(**options)).strip() == str(getattr(theirs, name)(**options)).strip(), name
    assert ours.solve_flow_measurements([flow]) == theirs.solve_flow_measurements([flow])
    assert "OPENQASM 3" in Circuit("H 0").to_qasm(open_qasm_version=3)
    assert Circuit("H 0").to_tableau() == stim.Tableau.from_named_gate("H")
    assert Circuit("R 0").time_reversed_for_flows([flow])[0] == Circuit("M 0")
    code = Circuit.generated("repetition_code:memory", distance=3, p=0.01)
    limits = {"dont_explore_detection_event_sets_with_size_above": 4, "dont_explore_edges_with_degree_above": 4}
    found = code.search_for_undetectable_logical_errors(**limits, dont_explore_edges_increasing_symptom_degree=True)
    assert len(found) == len(code.shortest_graphlike_error(canonicalize_circuit_errors=True)) == 3
    assert code.shortest_error_sat_problem().startswith("p wcnf") and code.likeliest_error_sat_problem()
    assert "R_Z(0.1)" in str(Circuit("R_Z(0.1) 0").diagram())
    assert "<svg" in str(Circuit("T 0\nTICK\nH 0").diagram(type="timeslice-svg", tick=0))


def references():
    circuit = Circuit(FAULTY)
    assert circuit.reference_sample().tolist() == [0, 1] and circuit.reference_sample(bit_packed=True).tolist() == [2]
    assert [part.tolist() for part in circuit.reference_detector_and_observable_signs(bit_packed=True)] == [[2], [0]]
    assert circuit.compile_sampler(skip_reference_sample=True).sample(1).tolist() == [[1, 0]]
    assert circuit.compile_sampler(reference_sample=np.array([True, True])).sample(1).tolist() == [[0, 1]]
    converter = circuit.compile_m2d_converter(skip_reference_sample=False, sweep_bits=[], rotations_as_noise=False)
    assert converter.convert(measurements=np.array([[True, True]]), append_observables=True).tolist() == [[1, 0, 1]]

    turned, flip = Circuit(TURNED), math.sin(0.3 * math.pi) ** 2
    # Each rotation is an error on a quarter turn, so the reference record is 1.
    as_noise = {"rotations_as_noise": True, "seed": 1}
    assert near(turned.compile_detector_sampler(**as_noise).sample(1e5).mean(), 1 - flip)
    assert near(turned.compile_counter(**as_noise).count(1e6).errors, 1e6 * (1 - flip))
    assert near(turned.compile_estimator({"Z0": 1}, postselect="all", **as_noise).estimate(1e6).mean, -1)
    assert near(verify(turned, postselect=None, max_shots=10**6, **as_noise).logical_error_rate, 1 - flip)


def samplers_like_stims():
    records, events = Circuit(FAULTY).compile_sampler(), Circuit(FAULTY).compile_detector_sampler()
    assert records.sample_bit_packed(shots=1).tolist() == [[3]]
    records.sample_write(shots=2, filepath="records.txt", format="hits")
    assert pathlib.Path("records.txt").read_text() == "0,1\n0,1\n"
    assert events.sample(1, prepend_observables=True).tolist() == [[1, 1, 0]]
    assert events.sample_bit_packed(shots=1, prepend_observables=False, append_observables=True).tolist() == [[5]]
    detectors, observables = np.zeros((1, 2), dtype=bool), np.zeros((1, 1), dtype=bool)
    events.sample(1, dets_out=detectors, obs_out=observables)
    assert (detectors.tolist(), observables.tolist()) == ([[1, 0]], [[1]])
    events.sample_write(shots=1, filepath="d.txt", format="dets", obs_out_filepath="o.txt", obs_out_format="01")
    assert (pathlib.Path("d.txt").read_text(), pathlib.Path("o.txt").read_text()) == ("shot D0\n", "1\n")
    events.sample_write(1, filepath="d.txt", prepend_observables=False, append_observables=True)
    assert pathlib.Path("d.txt").read_text() == "101\n"


def listed_faults():
    circuit = Circuit(FAULTY)
    records, events = circuit.compile_sampler(), circuit.compile_detector_sampler()
    rows, ((fault,),) = records.sample_with_faults(shots=1)
    assert rows.tolist() == [[1, 1]] and str(fault) == "line 4, tick 1: X0 from X_ERROR"
    assert (fault.line, fault.tick, fault.channel, fault.qubits, fault.pauli) == (4, 1, "X_ERROR", (0,), "X")
    assert records.replay(faults=[fault], shots=2).tolist() == [[1, 1]] * 2 and records.replay([]).tolist() == [[0, 1]]
    detectors, observables, faults = events.sample_with_faults(shots=1)
    assert (detectors.tolist(), observables.tolist(), faults) == ([[1, 0]], [[1]], [(fault,)])
    assert [part.tolist() for part in events.replay(faults=faults[0], shots=1)] == [[[1, 0]], [[1]]]
    assert circuit.with_only_faults(faults=[fault]).compile_sampler().sample(1).tolist() == [[1, 1]]
    assert circuit.with_only_faults([]).compile_sampler().sample(1).tolist() == [[0, 1]]


def adaptive_programs():
    pathlib.Path("loop.stim").write_text(LOOP)
    circuit, shots = Circuit(LOOP), 10**5
    rows, tries, ran_out = circuit.compile_sampler(seed=1).sample_with_tries(shots=shots, bit_packed=False)
    assert (rows.shape, tries.shape, ran_out.shape) == ((shots, 3), (shots, 1), (shots,))
    assert near(tries.mean(), 1.25, 0.01) and near(ran_out.mean(), 1 / 16, 0.1) and (rows[:, 0] == ran_out).all()
    sampler = circuit.compile_detector_sampler(seed=1)
    detectors, observables, tries, ran_out = sampler.sample_with_tries(shots=shots, bit_packed=True)
    assert detectors.dtype == np.uint8 and near(detectors.mean(), 0.5) and near(observables.mean(), 0.1)
    stats = circuit.compile_counter(seed=1).count(1e9)
    assert near(stats.custom_counts["tries"], 1.25e9, 1e-3) and near(stats.errors, 1e8 * 15 / 16, 1e-3)
    assert stats.discards == stats.custom_counts["out_of_tries"] and near(stats.discards, 1e9 / 16, 1e-3)
    assert near(circuit.compile_estimator({"Z2": 1}, seed=1).estimate(1e6).mean, 0.8, 0.01)


def noise_models():
    def flips(text, model):
        return Circuit(text).with_noise(model).compile_sampler(seed=1).sample(10**6).mean()

    assert near(flips("M 0", NoiseModel.uniform_depolarizing(p=0.1)), 0.1)
    assert near(flips("M 0", NoiseModel.si1000(p=0.01)), 0.05)
    model = NoiseModel(over_rotation=0.25, over_rotation_axis="X", dt=1e-9)
    assert (model.over_rotation, model.over_rotation_axis, model.dt) == (0.25, "X", 1e-9)
    assert near(flips("Z 0\nM 0", model), math.sin(math.pi / 8) ** 2)
    preset = NoiseModel.si1000(0.01)
    gates = preset.after_gate1, preset.after_gate2, preset.after_reset, preset.after_measurement
    assert np.allclose(
        (*gates, preset.wrong_result, preset.idle, preset.waiting), np.array([1, 10, 20, 10, 50, 1, 20]) / 1e3
    )


def infidelities():
    pathlib.Path("output.stim").write_text(OUTPUT)
    pathlib.Path("proxy.stim").write_text(PROXY)
    assert near(Circuit(OUTPUT).with_infidelity_readout().compile_counter(seed=1).count(1e9).errors, 1e8, 1e-3)
    real = Circuit(PROXY, s_to_t=True)
    report = verify(real, max_shots=10**9, seed=1)
    assert real.changes and report.changes == real.changes and near(report.logical_error_rate, 0.02, 0.01)
    depolarized = Circuit(OUTPUT.replace("X_ERROR(0.2)", "DEPOLARIZE1(0.03)"))
    report = verify(depolarized.with_infidelity_readout(), max_shots=10**9, seed=1)
    assert np.allclose([report.infidelity_parts[pauli] for pauli in "XYZ"], [0.005, 0.005, 0.01], rtol=0.01)
    assert all(near(end, 0.02) for end in report.interval) and near(report.errors, 2e7)
    assert report.noise_budget == {"DEPOLARIZE1": 1} and 0 < report.floor < 1e-20 and not report.is_interrupted


def repetition_code(distance, p):
    """Matching fails when most of its bits flip."""
    qubits = " ".join(map(str, range(distance)))
    detectors = "".join(f"DETECTOR({q}) rec[-{q}] rec[-{q + 1}]\n" for q in range(1, distance))
    circuit = Circuit(f"X_ERROR({p}) {qubits}\nM {qubits}\n{detectors}OBSERVABLE_INCLUDE(0) rec[-1]")
    wrong = range(distance // 2 + 1, distance + 1)
    return circuit, sum(math.comb(distance, n) * p**n * (1 - p) ** (distance - n) for n in wrong)


def rare_rates():
    circuit, rate = repetition_code(7, 1e-4)
    circuit.to_file("code.stim")
    shots = round(2000 / rate)
    stats = circuit.compile_counter(decoder="pymatching", rare=True, seed=1).count(shots)
    assert near(stats.errors / stats.shots, rate, 0.15) and stats.custom_counts["rare_shots"] == stats.shots
    options = {"dem": circuit.detector_error_model(), "max_shots": shots, "max_seconds": 100, "print_progress": True}
    report = verify(circuit, decoder="pymatching-gap", postselect="auto", seed=1, threads=1, **options)
    assert (report.decoder, report.fault_distance) == ("pymatching-gap", 4) and report.planted_shots > 0
    assert near(report.logical_error_rate, rate, 0.15) and isinstance(report.is_lower_bound, bool)
    point = report.gap_curve[0]
    assert (point.least_gap, point.acceptance) == (0, 1) and near(point.logical_error_rate, rate, 0.15)
    assert point.interval[0] < point.logical_error_rate < point.interval[1] and 0 < point.standard_error < rate / 5
    data = json.loads(json.dumps(report.to_dict()))
    assert data["gap_curve"][0]["least_gap"] == 0 and data["planted_shots"] == report.planted_shots


def sweeps():
    (circuit, rate), seen = repetition_code(3, 0.1), []
    circuit.to_file("small.stim")
    (stats,) = collect(
        tasks=["small.stim"],
        decoders=["pymatching"],
        max_shots=10**6,
        num_workers=1,
        seed=1,
        progress_callback=seen.append,
        hint_num_tasks=1,
        allowed_cpu_affinity_ids=os.sched_getaffinity(0),
        rare=True,
        rotations_as_noise=True,
    )
    assert near(stats.errors, rate * 10**6) and stats.custom_counts["rare_shots"] == 10**6
    assert sum(row.shots for progress in seen for row in progress.new_stats) == 10**6
    options = {"tasks": [sinter_task(circuit, decoder="vacuous"), sinter_task(circuit.to_stim(), decoder="pymatching")]}
    options |= {"num_workers": 1, "max_shots": 1000}
    rows = [row for progress in iter_collect(**options) for row in progress.new_stats]
    assert sum(row.shots for row in rows) == 2000 and all(isinstance(row, sinter.TaskStats) for row in rows)
    assert not any(progress.new_stats for progress in iter_collect(additional_existing_data=rows, **options))
    assert {"tusq-desaturation", "tusq-pymatching-correlated"} <= set(sinter_samplers())


if __name__ == "__main__":
    editing()
    generating()
    analysis_by_stim()
    references()
    samplers_like_stims()
    listed_faults()
    adaptive_programs()
    noise_models()
    infidelities()
    rare_rates()
    sweeps()
