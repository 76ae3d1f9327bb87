"""A program written against commit 3b4d7e5, which uses every public name and argument. It must never be edited."""

import math
import pathlib

import numpy as np
import sinter
import stim

from tusq_ftqc import (
    Circuit,
    CompiledCounter,
    CompiledDetectorSampler,
    CompiledEstimator,
    CompiledMeasurementSampler,
    NoiseModel,
    Verification,
    collect,
    sinter_samplers,
    sinter_task,
    verify,
)

TEXT = """RX 0
S[magic] 0
X_ERROR(0.1) 0
S_DAG[magic] 0
TICK
CX sweep[0] 2
EXP_VAL Z2
X_ERROR(0.2) 1
MX 0
M 1
DETECTOR rec[-1]
OBSERVABLE_INCLUDE(0) rec[-2]
"""
SHARED = {"seed": 1, "threads": 2, "cache": 1, "backend": "cpu", "sweep_bits": [True]}
LOSSLESS = {"prune": None, "precision": "double", "max_bond": None, "cutoff": None}


def near(value, expected):
    return math.isclose(value, expected, rel_tol=0.05)


def circuits():
    pathlib.Path("c.stim").write_text(TEXT)
    circuit = Circuit.from_file("c.stim", s_to_t="magic")
    assert circuit == Circuit(circuit=stim.Circuit(str(Circuit(TEXT))), s_to_t=True) == Circuit(circuit.to_stim())
    assert Circuit().num_qubits == 0 and repr(circuit).startswith("tusq_ftqc.Circuit(")
    sizes = circuit.num_qubits, circuit.num_measurements, circuit.num_detectors, circuit.num_observables
    assert (*sizes, circuit.num_sweep_bits, circuit.num_exp_vals, circuit.num_ticks) == (3, 2, 1, 1, 1, 1, 1)
    return circuit


def samplers(circuit):
    records = circuit.compile_sampler(**SHARED, **LOSSLESS)
    assert isinstance(records, CompiledMeasurementSampler)
    assert near(records.sample(shots=10**6)[:, 0].mean(), 0.05)
    assert records.sample(3, bit_packed=True).shape == (3, 1)
    assert records.sample_with_exp_vals(shots=2, bit_packed=True)[1].tolist() == [[-1], [-1]]
    histogram = records.histogram(shots=10**6, bit_order="qiskit")
    assert near(histogram["10"], 190_000) and histogram.loss is None

    events = circuit.compile_detector_sampler(raw=True, **SHARED, **LOSSLESS)
    assert isinstance(events, CompiledDetectorSampler)
    assert events.sample(shots=3, append_observables=True).shape == (3, 2)
    assert [part.dtype for part in events.sample(3, separate_observables=True, bit_packed=True)] == [np.uint8] * 2

    for lossy in (
        {"prune": True},
        {"prune": 0.1},
        {"prune": (0.1, 5)},
        {"precision": "single"},
        {"backend": "mps", "max_bond": 2, "cutoff": 1e-9},
    ):
        loss = circuit.compile_sampler(**lossy).sample(10).loss
        assert loss.single_precision == ("precision" in lossy) and loss.resampled_weight + loss.truncated_weight < 1e-6


def counts_and_estimates(circuit):
    model = stim.DetectorErrorModel("error(0.2) D0\nerror(0.1) L0")
    counter = circuit.compile_counter(postselect=[0], decoder="pymatching", dem=model, raw=False, **SHARED, **LOSSLESS)
    assert isinstance(counter, CompiledCounter)
    stats = counter.count(shots=10**6)
    assert near(stats.discards, 200_000) and near(stats.errors, 40_000)
    assert near(circuit.compile_counter("all").count(10**6).errors, 40_000)

    estimator = circuit.compile_estimator(hamiltonian={"X0": 2, "I": 1}, postselect="all", **SHARED, **LOSSLESS)
    assert isinstance(estimator, CompiledEstimator)
    estimate = estimator.estimate(shots=10**6)
    assert near(estimate.mean, 2.8) and near(estimate.standard_error, 2 * (0.19 / 800_000) ** 0.5)
    assert (estimate.shots, estimate.loss) == (10**6, None) and near(estimate.discards, 200_000)


def noise_models():
    model = NoiseModel(
        depolarize1=0.3,
        depolarize2=0.1,
        gates={"H": 0.1},
        measure_flip=0,
        reset_flip=0.1,
        idle=0.1,
        t1=1e9,
        t2=1e9,
        gate_time1=1,
        gate_time2=2,
        measure_time=3,
        layer_flip=0,
    )
    assert near(Circuit("Z 0\nM 0").with_noise(model=model).compile_sampler(seed=1).sample(10**5).mean(), 0.2)
    model = NoiseModel.from_sinter_csv(path="s.csv", where={"decoder": "tusq-vacuous"}, rounds_a_layer=1)
    assert near(model.layer_flip, 0.05)


def sweeps(circuit):
    task = sinter_task(circuit=circuit, json_metadata={"r": 1})
    samplers = sinter_samplers(decoders={"mine": sinter.BUILT_IN_DECODERS["vacuous"]})
    assert samplers["tusq-mine"].compiled_sampler_for_task(task).sample(10).shots == 10
    pathlib.Path("old.csv").write_text(sinter.CSV_HEADER + "\n")
    results = collect(
        tasks=[task],
        decoders=["vacuous", "mine"],
        custom_decoders=samplers,
        max_shots=10**6,
        max_errors=10**9,
        num_workers=1,
        scheduler=None,
        seed=1,
        cache=[2],
        save_resume_filepath="s.csv",
        existing_data_filepaths=["old.csv"],
        print_progress=True,
        start_batch_size=1000,
        max_batch_size=10**6,
        max_batch_seconds=60,
        count_detection_events=True,
        count_observable_error_combos=True,
        custom_error_count_key="detection_events",
        backend="auto",
        **LOSSLESS,
    )
    assert [stats.decoder for stats in results] == ["tusq-vacuous", "tusq-mine"]
    assert all(near(stats.errors, 50_000) and stats.custom_counts["naive_ops"] for stats in results)


def verification(circuit):
    report = verify(
        circuit=circuit,
        postselect=[0],
        max_weight=2,
        max_seconds=100,
        max_sets=1,
        proxy=True,
        noise_scales=[0.5],
        seed=1,
        threads=1,
        backend="cpu",
        prune=None,
    )
    assert isinstance(report, Verification) and "fault distance" in str(report)
    assert (report.noiseless_ok, report.noiseless_failures, report.noiseless_shots) == (True, {}, 10**18)
    assert (report.fault_distance, report.max_weight, report.searched_weight) == (1, 2, 2)
    assert (report.search_stopped, report.noise_scale, report.noise_scaling[0].noise_scale) == (None, 1, 0.5)
    assert all(near(rate, 0.05) for rate in (report.logical_error_rate, report.lower_bound, report.upper_bound))
    assert near(report.acceptance, 0.8) and near(report.proxy.logical_error_rate, 0.1)
    assert near(report.explained_share, 1) and report.standard_error < 1e-4 and report.shots > 10**6
    (failing,), (line,) = report.failing_faults, report.error_budget
    assert near(failing.failure_probability, 0.5) and near(failing.share, 1)
    assert near(failing.replay().compile_counter("all").count(10**6).errors, 500_000)
    (fault,) = failing.faults
    assert (fault.line, fault.tick, fault.channel, fault.qubits, fault.pauli) == (3, 0, "X_ERROR", (0,), "X")
    assert not fault.flips_record and (line.line, line.channel) == (3, "X_ERROR") and near(line.share, 1)
    assert report.to_dict()["failing_faults"][0]["faults"][0]["line"] == 3


if __name__ == "__main__":
    magic = circuits()
    for part in (samplers, counts_and_estimates, sweeps, verification):
        part(magic)
    noise_models()
