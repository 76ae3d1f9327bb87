"""How few qubits the compiler keeps active, and what it refuses."""

import pytest

from agreement import assert_binomial
from engine import active_qubits
from tusq_ftqc import Circuit
from tusq_ftqc._support import limits

QUBITS = " ".join(map(str, range(60)))
CHAIN = " ".join(f"{q} {q + 1}" for q in range(59))


def scrambler(n):
    qubits, ring = " ".join(map(str, range(n))), " ".join(f"{q} {(q + 7) % n}" for q in range(n))
    return f"REPEAT 30 {{\nH {qubits}\nT {qubits}\nCX {ring}\n}}\nM {qubits}\n" + "".join(
        f"DETECTOR rec[-{q + 1}]\n" for q in range(n)
    )


@pytest.mark.parametrize(
    ("text", "k"),
    [
        (f"RX {QUBITS}\nT {QUBITS}\nMX {QUBITS}", 1),
        (f"RX {QUBITS}\nT {QUBITS}\nCX {CHAIN}\nM {QUBITS}", 0),
        (f"RX {QUBITS}\nT {QUBITS}\nCZ {CHAIN}\nMX {' '.join(str(q * 7 % 60) for q in range(60))}", 2),
        (f"RX {QUBITS}\nT {QUBITS}\nR_X(0.1) {QUBITS}\nR_X(-0.1) {QUBITS}\nT_DAG {QUBITS}\nCX {CHAIN}\nMY {QUBITS}", 0),
        (f"RX {QUBITS}\nT {QUBITS}\nZ_ERROR(0.1) {QUBITS}\nT {QUBITS}\nCX {CHAIN}\nMX {QUBITS}", 0),
    ],
    ids=["independent", "diagonal", "out of order", "cancelling", "two T make S"],
)
def test_active_qubits(text, k):
    assert active_qubits(Circuit(text)) <= k


def test_a_state_that_cannot_fit_is_refused():
    for n, message in [(45, "k = 4[0-9] active qubits, so one state needs .*iB. The limit"), (100, r"2\^\d+ bytes")]:
        circuit = Circuit(scrambler(n))
        for compile_it in (circuit.compile_sampler, lambda circuit=circuit: circuit.compile_counter("all")):
            with pytest.raises(ValueError, match=message):
                compile_it()


def test_threads_and_cache_give_way_when_memory_is_short(monkeypatch):
    monkeypatch.setattr(limits, "memory_bytes", lambda: 2 << 20)
    runner = Circuit(scrambler(16)).compile_sampler(threads=4, cache=9)._runner
    assert (runner.k, runner.threads, runner.placement.cache) == (16, 1, 0)


def test_too_many_rotations_for_one_segment_are_refused():
    with pytest.raises(ValueError, match="more than 100000 rotations"):
        Circuit("REPEAT 110000 {\nH 0\nT 0\n}\nM 0").compile_sampler(prune=True)


def test_the_records_of_many_rounds_need_little_memory(monkeypatch):
    # Traced as they are, they would need a hundred times more.
    monkeypatch.setattr(limits, "memory_bytes", lambda: 200 << 20)
    rounds, p = 20_000, 1e-4
    text = f"R_X(0.25) 0\nREPEAT {rounds} {{\nX_ERROR({p}) 0\nCX 0 1 0 2\nMR 1 !2\n}}\nMPAD 1"
    rows = Circuit(text).compile_sampler(seed=1).sample(2000)
    assert rows[:, -1].all() and (rows[:, :-1:2] != rows[:, 1::2]).all()
    assert_binomial(rows[:, 0].sum(), 2000, 0.14652)
    assert_binomial((rows[:, :-3:2] != rows[:, 2:-1:2]).sum(), 2000 * (rounds - 1), p)


def test_sparse_qubit_indices_cost_nothing():
    assert Circuit("X 1000000\nM 1000000 0").compile_sampler().sample(1).tolist() == [[True, False]]


@pytest.mark.parametrize(
    ("name", "least_k"),
    {
        **{"msc_d3": 4, "msc_d5": 10, "distillation": 5, "surface_d7_r7": 0, "quantum_volume_q10": 10},
        **{"coherent_d3_r1": 4, "coherent_d3_r3": 5, "coherent_d5_r1": 12, "coherent_d5_r5": 13},
    }.items(),
)
def test_k_is_no_larger_than_that_of_the_peers(name, least_k, public_circuits):
    assert active_qubits(Circuit.from_file(public_circuits / f"{name}.stim")) <= least_k


# Exact values from Wan and Zapirain, arXiv:2609.18922.
@pytest.mark.parametrize(
    ("name", "p", "shots", "acceptance", "error_rate"),
    [
        ("msc_d3", 5e-4, 10**14, 0.82859970, 1.640659e-7),
        ("msc_d3", 1e-3, 10**14, 0.68678475, 8.982791e-7),
        ("msc_d3_tagged", 2e-3, 10**14, 0.47225722, 5.691897e-6),
        ("msc_d5", 5e-4, 10**13, 0.37918414, 2.846166e-10),
        ("msc_d5", 1e-3, 4 * 10**12, 0.14395558, 3.328425e-9),
        ("msc_d5", 2e-3, 10**12, 0.02082636, 5.175102e-8),
    ],
)
def test_published_cultivation_rates(name, p, shots, acceptance, error_rate, public_circuits):
    circuit = Circuit((public_circuits / f"{name}.stim").read_text().replace("0.001", str(p)))
    stats = circuit.compile_counter("all", seed=1).count(shots)
    assert_binomial(shots - stats.discards, shots, acceptance)
    assert_binomial(stats.errors, shots - stats.discards, error_rate)
