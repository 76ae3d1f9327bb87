"""Shapes, seeds, arguments and threads of the samplers."""

import concurrent.futures
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import qiskit_aer
import sinter
import stim

from tusq_ftqc import Circuit

NOISY = Circuit(
    "REPEAT 12 {\nRX 0\nT 0\nDEPOLARIZE1(0.2) 0\nT 0\nT 0\nMX 0\nDETECTOR rec[-1]\n}\nOBSERVABLE_INCLUDE(0) rec[-1]"
)


@pytest.mark.parametrize("with_state", [False, True])
@pytest.mark.parametrize(("detectors", "observables"), [(0, 0), (1, 0), (0, 3), (8, 1), (13, 9), (64, 64), (131, 70)])
def test_shapes_and_bit_order_are_those_of_stim(detectors, observables, with_state):
    flips = np.random.default_rng(detectors).integers(2, size=detectors + observables)
    heads = ["DETECTOR"] * detectors + [f"OBSERVABLE_INCLUDE({index})" for index in range(observables)]
    text = "".join(f"X_ERROR({flip}) 0\nMR 0\n{head} rec[-1]\n" for flip, head in zip(flips, heads, strict=True))
    # Two T gates that cancel, but that noise could tell apart, so that the walker has to run.
    ours = Circuit("H 0\nT 0\nX_ERROR(1e-30) 0\nT_DAG 0\nH 0\n" * with_state + text)
    theirs = stim.Circuit(text)
    for shots in (0, 1, 5):
        for bit_packed in (False, True):
            pairs = [[c.compile_sampler().sample(shots, bit_packed=bit_packed) for c in (ours, theirs)]]
            for options in ({}, {"append_observables": True}, {"separate_observables": True}):
                a, b = (
                    c.compile_detector_sampler().sample(shots, bit_packed=bit_packed, **options) for c in (ours, theirs)
                )
                pairs += zip(a, b, strict=True) if isinstance(b, tuple) else [(a, b)]
            for a, b in pairs:
                np.testing.assert_array_equal(a, b, strict=True)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("circuit", [NOISY, Circuit("H 0\nM 0\nDETECTOR rec[-1]\nX_ERROR(0.3) 1\nM 1")])
def test_seeds_reproduce_and_calls_differ(circuit, threads):
    def results(seed):
        options = {"seed": seed, "threads": threads}
        records, events = circuit.compile_sampler(**options), circuit.compile_detector_sampler(**options)
        counter = circuit.compile_counter([0], **options)
        return [
            *(sampler.sample(20_000).tobytes() for sampler in (records, records, events, events)),
            *(counter.count(10**14).discards for _ in range(2)),
        ]

    first = results(5)
    assert first == results(5)
    assert len({*first, *results(6), *results(None), *results(None)}) == 24


def test_count_returns_sinter_stats_for_any_number_of_shots():
    counter = Circuit("X_ERROR(1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]").compile_counter("all")
    for shots in (0, np.int64(3), 2**66 + 1):
        stats = counter.count(shots)
        assert isinstance(stats, sinter.AnonTaskStats)
        assert (stats.shots, stats.errors, stats.discards) == (shots, shots, 0)


def test_sweep_bits_change_records_but_not_detections():
    circuit = Circuit("CX sweep[1] 0\nM 0\nDETECTOR rec[-1]")
    assert circuit.compile_sampler(sweep_bits=[0, 1]).sample(1).tolist() == [[True]]
    assert circuit.compile_detector_sampler(sweep_bits=[0, 1]).sample(1).tolist() == [[False]]
    assert circuit.compile_detector_sampler(sweep_bits=[0, 1], raw=True).sample(1).tolist() == [[True]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NOISY.compile_sampler(seed=-1), "seed must be from 0"),
        (lambda: NOISY.compile_sampler(threads=0), "threads must be from 1"),
        (lambda: NOISY.compile_sampler(cache=-1), "cache must be at least 0"),
        (lambda: NOISY.compile_sampler(sweep_bits=[1]), "sweep_bits"),
        (lambda: NOISY.compile_sampler().sample(-1), "shots must be at least 0"),
        (lambda: NOISY.compile_sampler().sample(10**15), "Sample in batches"),
        (lambda: NOISY.compile_counter().count(1.5), "shots must be an integer"),
        (lambda: NOISY.compile_counter("some"), 'must be "all"'),
        (lambda: NOISY.compile_counter([12]), "only 12"),
        (lambda: NOISY.compile_counter([-1]), "at least 0"),
        (lambda: NOISY.compile_counter(np.ones(12, dtype=bool)), "not a mask"),
        (lambda: NOISY.compile_counter(np.array([1, 2], dtype=np.uint8)), "bit-packed mask. Pass numpy"),
        (lambda: NOISY.compile_counter(bytearray([1, 2])), "bit-packed mask"),
        (lambda: NOISY.with_noise(qiskit_aer.noise.NoiseModel()), "tusq_ftqc.NoiseModel, not a qiskit_aer.NoiseModel"),
        (lambda: NOISY.compile_counter(decoder="magic"), "no decoder 'magic'"),
        (lambda: NOISY.compile_counter(dem=stim.DetectorErrorModel()), "no decoder that would use it"),
        (lambda: Circuit(3), "from_file"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_two_threads_can_share_a_sampler():
    sampler = NOISY.compile_detector_sampler(seed=1, threads=2)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        together = {rows.tobytes() for rows in pool.map(sampler.sample, [5000] * 8)}
    alone = NOISY.compile_detector_sampler(seed=1, threads=2)
    assert together == {alone.sample(5000).tobytes() for _ in range(8)}


@pytest.mark.parametrize("call", ["compile_counter(threads=2).count(10**15)", "compile_sampler().sample(10**7)"])
def test_ctrl_c_stops_a_run_of_hours(call):
    qubits = " ".join(map(str, range(16)))
    text = f"REPEAT 30 {{\nR_X(0.1) {qubits}\nCZ {qubits} 15 {qubits[:-3]}\nDEPOLARIZE1(0.02) {qubits}\n}}\nM {qubits}"
    text += "\nOBSERVABLE_INCLUDE(0) rec[-1]"
    compile_call, _, run_call = call.partition(").")
    script = f"""
import signal, tusq_ftqc
signal.signal(signal.SIGINT, signal.default_int_handler)
compiled = tusq_ftqc.Circuit({text!r}).{compile_call})
print(flush=True)
compiled.{run_call}
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=20)[1]
        finally:
            process.kill()
