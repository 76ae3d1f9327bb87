"""One conformance suite for every back end, then what is particular to each.

On a machine with a GPU and the extra cuda12 or cuda13: pytest tests/test_backends.py -k device
"""

import collections
import concurrent.futures
import functools
import importlib
import inspect
import itertools
import pathlib
import subprocess
import sys

import numpy as np
import pytest

import cuda_double
import oracle
import tusq_ftqc
from agreement import assert_binomial, assert_distribution, histogram, postselected
from engine import joint_counts, walked_apart
from random_circuits import random_adaptive_circuit, random_circuit
from tiers import by_tier
from tusq_ftqc import Circuit
from tusq_ftqc._backends import choice, custatevec, gpus
from tusq_ftqc._workflows import workers
from tusq_ftqc._workflows.sweeps import sweep

BACKENDS = ["cpu", "cpu single", "mps", "custatevec double", "custatevec double single", "custatevec device"]
BACKENDS += ["custatevec double practice", "custatevec double practice single"]
BACKENDS += ["custatevec device single"]


@functools.cache
def why_no_gpu():
    try:
        gpus.find_room(gpus.load_libraries(), 0, 1)
    except ValueError as error:
        return str(error)


@pytest.fixture(params=BACKENDS)
def options(request, monkeypatch):
    name, *traits = request.param.split()
    if "device" in traits and why_no_gpu():
        pytest.skip(why_no_gpu())
    reading = "practice" if "practice" in traits else "header"
    library = cuda_double.install(monkeypatch, reading=reading) if "double" in traits else None
    yield {"backend": name, "precision": "single" if "single" in traits else "double"}
    assert not library or not (library.handles or library.samplers)


@functools.cache
def case(seed):
    text = random_circuit(seed, length=20, max_records=6, extended=True)
    return text, oracle.measurements(text), oracle.detections(text), oracle.exp_vals(text)


@pytest.mark.parametrize("seed", range(by_tier(11, 14)))
def test_conformance_of_records_and_counts(seed, options):
    text, records, detections, _ = case(seed)
    circuit, settings = Circuit(text), {"seed": seed, "cache": [None, 1, 0][seed % 3], **options}
    # A back end in Python pays for every distinct realization.
    shots = 200_000 if options["backend"] == "cpu" else by_tier(1000, 2000)
    assert_distribution(histogram(circuit.compile_sampler(**settings).sample(shots)), records)
    rows = circuit.compile_detector_sampler(**settings).sample(shots, append_observables=True)
    assert_distribution(histogram(rows), detections)
    assert_distribution(joint_counts(circuit, shots, [0], **settings), postselected(detections, [0]))


@pytest.mark.parametrize(("seed", "cache"), [(0, None), (1, 1), (2, 0), (3, 0), (5, None), *by_tier([], [(4, 1)])])
def test_conformance_of_amplitudes(seed, cache, options):
    """With little noise and few records there are few leaves, so a vast count tests each weight to many digits."""
    lines = random_circuit(100 + seed, num_qubits=5, length=45, max_records=6).splitlines()
    lines = [line for line in lines if not line.startswith(("E", "DEP", "PAULI", "X_", "Y_", "Z_"))]
    start = (
        "U3(0.3, 0.2, 0.1) 0 1 2 3 4\nR_ZZ(0.2) 0 1 1 2 2 3 3 4 0 4\nX_ERROR(0.25) 1\nR_ZZ(0.1) 0 1 0 2\nR_X(0.1) 0 2\n"
    )
    text = start + "\n".join(lines)
    shots = 10**9 if options["precision"] == "single" else 10**14
    assert_distribution(joint_counts(Circuit(text), shots, seed=seed, cache=cache, **options), oracle.detections(text))


@pytest.mark.parametrize("seed", range(14))
def test_conformance_of_expectation_values(seed, options):
    text, _, _, probes = case(seed)
    shots = 200_000 if options["backend"] == "cpu" else by_tier(1000, 2000)
    sampler = Circuit(text).compile_sampler(seed=seed, **options)
    rows, values = (walked_apart(sampler) if seed % 2 and sampler._runner else sampler).sample_with_exp_vals(shots)
    assert values.shape == (shots, len(probes))
    for column, by_record in zip(values.T, probes, strict=True):
        for record, expected in by_record.items():
            part = column * (rows[:, : len(record)] == record).all(axis=1)
            assert abs(part.mean() - expected) < 6 * part.std() / shots**0.5 + 25 / shots


@functools.cache
def adaptive_case(seed):
    text = random_adaptive_circuit(seed, max_records=5).replace("REQUIRE", "DETECTOR")
    text = "\n".join(line for line in text.splitlines() if not line.startswith("DETECTOR"))
    text = f"SELECT 25 {{\nR_X(0.2) 0 1\nCZ 0 1\nMR 1\nREQUIRE rec[-1]\n}}\n{text}\nDETECTOR rec[-1]"
    parities = collections.Counter()
    for (bits, _, _), p in oracle.with_tries(text, of_detectors=True).items():
        parities[bits] += p
    return text, oracle.measurements(text), parities


@pytest.mark.parametrize("seed", by_tier([7, 11], [6, 7, 11]))
def test_conformance_of_adaptive_programs(seed, options):
    text, records, parities = adaptive_case(seed)
    circuit, settings = Circuit(text), {"seed": seed, "cache": [None, 1, 0][seed % 3], **options}
    if options["backend"] == "mps":
        with pytest.raises(ValueError, match="line 1: The back end 'mps' needs a circuit with one path"):
            circuit.compile_sampler(**settings)
        return
    assert_distribution(histogram(circuit.compile_sampler(**settings).sample(2000)), records)
    assert_distribution(joint_counts(circuit, 2000, [0], raw=True, **settings), postselected(parities, [0]))


def test_exp_vals_are_exact_in_each_shot(options):
    text = "RX 0\nT 0\nCX 0 1\nEXP_VAL X0*X1 Z0 !X0*Y1\nM 1\nEXP_VAL Z0 X0*X1\nX_ERROR(0.5) 0\nEXP_VAL Z0 Z2\nM 0"
    rows, values = Circuit(text).compile_sampler(seed=1, **options).sample_with_exp_vals(200)
    signs, ones = 1 - 2 * rows.T, np.ones(200)
    expected = [ones * 0.5**0.5, 0 * ones, -ones * 0.5**0.5, signs[0], 0 * ones, signs[1], ones]
    np.testing.assert_allclose(values.T, expected, atol=1e-6 if options["precision"] == "single" else 1e-14)
    assert len(np.unique(rows, axis=0)) == 4


def test_importing_loads_no_optional_package():
    script = "import sys, tusq_ftqc, tusq_ftqc._cli.main, tusq_ftqc._cli.sample; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    assert not {"cupy", "cuquantum", "quimb", "qiskit", "distributed", "matplotlib", "pymatching"} & set(loaded)
    assert not {"sinter", "scipy", "tusq_ftqc._decode", "tusq_ftqc._protocols"} & set(loaded)


def test_the_double_has_the_signatures_of_the_real_bindings():
    real = pytest.importorskip("cuquantum.bindings.custatevec", exc_type=ImportError)
    calls = [name for name in vars(cuda_double.Library) if name[0] != "_"]
    assert len(calls) == 13
    for name in calls:
        ours = list(inspect.signature(getattr(cuda_double.Library("header"), name)).parameters)
        assert ours == list(inspect.signature(getattr(real, name)).parameters), name
    assert list(custatevec._PAULI.values()) == [real.Pauli.X, real.Pauli.Y, real.Pauli.Z]
    assert real.SamplerOutput.RANDNUM_ORDER == custatevec._RANDOM_NUMBER_ORDER
    types = importlib.import_module("cuquantum").cudaDataType
    assert (types.CUDA_C_32F, types.CUDA_C_64F) == (custatevec._COMPLEX_32, custatevec._COMPLEX_64)


def test_a_missing_package_driver_or_memory_gets_one_message(monkeypatch):
    circuit = Circuit("RX 0\nT 0\nMX 0")
    for setup, message in [({"devices": 0}, "NVIDIA driver"), ({"free_bytes": 1 << 20}, "Free its memory")]:
        cuda_double.install(monkeypatch, **setup)
        with pytest.raises(ValueError, match=message):
            circuit.compile_sampler(backend="custatevec")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ValueError, match="extra 'cuda12' or 'cuda13'"):
        circuit.compile_sampler(backend="custatevec")
    monkeypatch.setitem(sys.modules, "quimb.tensor.decomp", None)
    with pytest.raises(ValueError, match="extra 'mps'"):
        circuit.compile_sampler(backend="mps")


def test_auto_takes_a_gpu_only_if_it_works_and_the_state_is_large(monkeypatch, tusq):
    cuda_double.install(monkeypatch, free_bytes=(512 << 20) + 5 * (16 << 24))
    assert choice.place(12, choice.StateSettings(), 1, None).backend == "cpu"
    placement = choice.place(24, choice.StateSettings(), 1, None)
    assert (placement.backend, placement.cache) == ("custatevec", 4)
    cuda_double.install(monkeypatch, devices=0)
    with pytest.warns(UserWarning, match="takes the CPU, as no GPU"):
        placement = choice.place(24, choice.StateSettings(), 1, None)
    assert (placement.backend, "driver" in placement.reason) == ("cpu", True)
    pathlib.Path("c.stim").write_text("RX 0\nT 0\nMX 0")
    assert "cpu, with a cache of K = 64, as a GPU gains nothing below" in tusq("inspect --in c.stim")


def test_busy_and_full_gpus_are_passed_over(monkeypatch):
    library = cuda_double.install(monkeypatch, devices=4, free_bytes=[None, 1 << 20, 1 << 31, 1 << 32])
    placement = choice.place(24, choice.StateSettings(), 8, None)
    assert (placement.gpu_room.indices, placement.cache, library.used) == ((3, 2), 5, {3})
    library.free_bytes[:] = [None] * 4
    with pytest.warns(UserWarning, match="busy"):
        assert choice.place(24, choice.StateSettings(), 1, None).backend == "cpu"


@pytest.mark.parametrize("fault", ["sign", "sampler", "collapse", "kernel"])
@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_gpu_that_differs_from_the_cpu_is_refused(fault, precision, monkeypatch):
    library = cuda_double.install(monkeypatch)
    rotate, sample, collapse = library.apply_pauli_rotation, library.sampler_sample, library.collapse_on_z_basis
    if fault == "sign":
        library.apply_pauli_rotation = lambda *args: rotate(*args[:4], -args[4], *args[5:])
    elif fault == "sampler":
        library.sampler_sample = lambda *args: sample(*args[:3], args[3][::-1], *args[4:])
    elif fault == "collapse":
        library.collapse_on_z_basis = lambda *args: collapse(*args[:4], 1 - args[4], *args[5:])
    else:
        sys.modules["cupy"].multiply = lambda *_, **__: importlib.import_module("a_missing_nvrtc")
    with pytest.raises(ValueError, match="short known circuit"):
        Circuit("RX 0\nT 0\nMX 0").compile_sampler(backend="custatevec", precision=precision)
    with pytest.warns(UserWarning, match="short known circuit"):
        assert choice.place(24, choice.StateSettings(single_precision=precision == "single"), 1, None).backend == "cpu"


def test_many_measurements_keep_the_norm(options):
    text = "REPEAT 200 {\nRX 0\nR_Z(0.4) 0\nMX 0\nCX rec[-1] 1\nR_Y(0.001) 1\n}\nEXP_VAL Z1"
    rows, values = Circuit(text).compile_sampler(seed=1, **options).sample_with_exp_vals(3)
    assert_binomial(rows.sum(), rows.size, np.sin(0.2 * np.pi) ** 2)
    assert (np.sign(values[:, 0]) == 1 - 2 * (rows.sum(axis=1) % 2)).all()


def test_several_gpus_share_a_sweep(monkeypatch):
    library, busy, overlaps = cuda_double.install(monkeypatch, devices=2), collections.Counter(), []

    class Threads(workers.InProcess):
        """In place of processes, which would not have the double."""

        pool = concurrent.futures.ThreadPoolExecutor(4)

        def submit(self, function, task, *args):
            def run():
                gpu = args[2] if args else None
                busy[gpu] += 1
                overlaps.append(gpu is not None and busy[gpu] > 1)
                if args:
                    # The sweep's own batches fill the GPUs, which must not turn later ones away.
                    library.free_bytes[:] = [0, 0]
                result = function(task, 4, *args)
                busy[gpu] -= 1
                return result

            return self.pool.submit(run)

    monkeypatch.setattr(sweep, "Processes", Threads)
    circuit = Circuit("RX 0\nT 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    (stats,) = tusq_ftqc.collect(
        tasks=[circuit], decoders=["vacuous"], max_shots=10**12, num_workers=4, backend="custatevec", seed=1
    )
    assert_binomial(stats.errors, 10**12, (1 - 0.5**0.5) / 2)
    assert (library.used, any(overlaps)) == ({0, 1}, False)


def test_an_mps_reaches_past_any_state_vector():
    n = 70
    chain = " ".join(f"{q} {q + 1}" for q in range(n - 1))
    text = f"R_Y(0.25) 0\nCX {chain}\nR_XX(1) 3 66\nX_ERROR(0.25) 9\nM {' '.join(map(str, range(n)))}"
    result = Circuit(text).compile_sampler(backend="mps", max_bond=2, seed=1).histogram(10**5)
    expected = {}
    for (first, p), (fault, q) in itertools.product(enumerate([0.8535534, 0.1464466]), enumerate([0.75, 0.25])):
        expected["".join(str(first ^ (i in (3, 66)) ^ (fault and i == 9)) for i in range(n))] = p * q
    assert_distribution(result, expected)
    assert result.loss.truncated_weight < 1e-20


def test_an_mps_reports_what_truncation_lost():
    circuit = Circuit("R_XX(0.25) 0 2\nR_XX(0.1) 3 4\nM 0 1 2 3 4\nOBSERVABLE_INCLUDE(0) rec[-3] rec[-1]")
    small, smaller = np.sin(np.pi * np.array([0.25, 0.1]) / 2) ** 2
    for options, lost in [({"max_bond": 1}, 1 - (1 - small) * (1 - smaller)), ({"cutoff": 0.1}, smaller)]:
        rows = circuit.compile_sampler(backend="mps", seed=1, **options).sample(1000)
        assert rows.loss.truncated_weight == pytest.approx(lost)
        assert not rows[:, 3].any()
        counts = circuit.compile_counter(backend="mps", **options).count(1000).custom_counts
        assert counts["truncated_ppb"] / counts["approximate_shots"] == pytest.approx(1e9 * lost)


def test_an_mps_reports_what_truncation_took_from_the_reference_run():
    # The certain fault makes the rotations cancel, so only the noiseless run is entangled.
    circuit = Circuit("R_Y(0.125) 0\nZ_ERROR(1) 0\nR_Y(0.125) 0\nCX 0 1\nM 1\nDETECTOR rec[-1]")
    for raw, lost in [(True, 0), (False, np.sin(np.pi / 8) ** 2)]:
        sampler = circuit.compile_detector_sampler(backend="mps", max_bond=1, raw=raw)
        assert [sampler.sample(10).loss.truncated_weight for _ in range(2)] == pytest.approx([lost, lost])


def test_the_exp_val_of_an_eigenstate_survives_rounding(options):
    for angle in np.linspace(0.03, 0.47, 23):
        # The turns cancel, but only the amplitudes show it.
        text = f"RX 0\nR_Z({angle}) 0\nR_Y({angle}) 0\nEXP_VAL Z0\nR_Y({-angle}) 0\nR_Z({-angle}) 0\nEXP_VAL X0"
        _, values = Circuit(text).compile_sampler(**options).sample_with_exp_vals(1)
        assert values[0, 1] == pytest.approx(1, abs=1e-5)
