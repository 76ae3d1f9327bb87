"""Repeats the experiments of the TUSQ paper at sizes that two cores can do. docs/paper.md has the results.

    python experiments/paper.py speedup [ablation ...] [--out out/paper]

Each experiment writes NAME.csv and NAME.png. Baselines are timed on a few shots, and extrapolated.
"""

import argparse
import csv
import pathlib
import statistics
import time
from collections.abc import Iterator

import scipy.optimize
from matplotlib.figure import Figure

import ablation
import benchmark
import mps_benchmark
import peers
from figures import pruning_error
from tusq_ftqc import Circuit, NoiseModel
from tusq_ftqc._generate.algorithms import ALGORITHMS
from tusq_ftqc._generate.cultivation import cultivation
from tusq_ftqc._generate.memory import NOISE_ARGUMENTS, memory
from tusq_ftqc._sweeps.gate_tree import count_operations
from tusq_ftqc._sweeps.rates import alpha

# The name of a curve, x and y.
Points = Iterator[tuple[str, float | str, float]]


def noisy(text: str, p: float) -> Circuit:
    return Circuit(text).with_noise(NoiseModel(depolarize1=p, depolarize2=p))


def speed_ups(circuit: Circuit, shot_counts: list[int]) -> Iterator[float]:
    aer = benchmark.seconds_a_shot(peers.aer_runner(str(circuit)), 30)
    for shots in shot_counts:
        start = time.perf_counter()
        circuit.compile_sampler(prune=True, seed=1).sample(shots, bit_packed=True)
        yield aer * shots / (time.perf_counter() - start)


def speedup() -> Points:
    """qubits | speed-up over Qiskit Aer, pruned, 1e6 shots, p = 1% | log"""
    for name, algorithm in ALGORITHMS.items():
        for n in (4, 8, 12):
            yield name, n, next(speed_ups(noisy(algorithm(n), 0.01), [10**6]))


def stages() -> Points:
    """stage | share of the remaining operations removed | linear"""
    for name, algorithm in ALGORITHMS.items():
        circuit = noisy(algorithm(8), 0.01)
        counts = [ablation.operations(circuit, 20_000, ablation.STAGES[:n]) for n in range(len(ablation.STAGES) + 1)]
        for stage, before, after in zip(ablation.STAGES, counts, counts[1:], strict=False):
            yield name, stage, 1 - after / before


def pruning() -> Points:
    """qubits | pruning error δ | linear"""
    for name, algorithm in ALGORITHMS.items():
        for n in (4, 8, 12):
            yield name, n, pruning_error(noisy(algorithm(n), 0.01))


def shots() -> Points:
    """shots | speed-up over Qiskit Aer, 12-qubit QAOA, pruned | log"""
    counts = [32_000, 10**5, 10**6, 10**7]
    for p in (0.01, 0.001):
        for count, ratio in zip(counts, speed_ups(noisy(ALGORITHMS["qaoa"](12), p), counts), strict=True):
            yield f"p = {p}", f"{count:.2g}", ratio


def vqe() -> Points:
    """evaluation | lowest energy a qubit so far | linear"""
    for model in ("Ising", "Heisenberg"):
        for n in (10, 15):
            for prune in (False, True):
                energies = _minimize(model, n, prune)
                for at in range(len(energies)):
                    yield f"{model} {n}{', pruned' * prune}", at + 1, min(energies[: at + 1]) / n


def _minimize(model: str, n: int, prune: bool) -> list[float]:
    """An ansatz of two layers, each of which evolves by the two halves of the Hamiltonian."""
    bonds, every = [(q, q + 1) for q in range(n - 1)], " ".join(map(str, range(n)))
    if model == "Ising":
        terms = {f"Z{a}*Z{b}": -1 for a, b in bonds} | {f"X{q}": -1 for q in range(n)}
        start, halves = f"H {every}", [[f"R_ZZ({{0}}) {a} {b}" for a, b in bonds], [f"R_X({{0}}) {every}"]]
    else:
        terms = {f"{axis}{a}*{axis}{b}": 1 for a, b in bonds for axis in "XYZ"}
        start = "\n".join(f"X {a} {b}\nH {a}\nCX {a} {b}" for a, b in bonds[::2])
        halves = [[f"R_{axis * 2}({{0}}) {a} {b}" for a, b in bonds[odd::2] for axis in "XYZ"] for odd in (1, 0)]
    energies = []

    def energy(angles) -> float:
        layers = [line.format(float(angle)) for angle, half in zip(angles, halves * 2, strict=True) for line in half]
        estimator = noisy("\n".join([start, *layers]), 0.002).compile_estimator(terms, prune=prune, seed=1)
        energies.append(estimator.estimate(20_000).mean)
        return energies[-1]

    scipy.optimize.minimize(energy, [-0.05] * 4, method="COBYLA", options={"maxiter": 25, "rhobeg": 0.08})
    return energies


def cache() -> Points:
    """cache capacity K | α(K), 1e6 shots; absent where N2 ≥ N1 | linear"""
    for d in (3, 5, 7):
        for p in (1e-2, 1e-3, 1e-4):
            text = memory("surface_code", "rotated_memory_z", d, d, dict.fromkeys(NOISE_ARGUMENTS, p), 0, "Z")
            tree = count_operations(Circuit(text)._statements, 10**6, trees=1, seed=1)
            for k in range(1, d + 1):
                if (value := alpha(tree.naive_ops, tree.ideal_ops, tree.cached_ops(k))) is not None:
                    yield f"d = {d}, p = {p}", k, value


def magic() -> Points:
    """shots | speed-up over one state vector a shot, d = 3, p = 1e-4 | log"""
    text = cultivation(3, 1e-4)
    # The baseline is spared the readout.
    baseline = benchmark.seconds_a_shot(peers.aer_runner(text[: text.index("# Read out")]), 30)
    for count in (10**3, 10**6, 10**9, 10**12):
        yield "counts", f"{count:.0e}", baseline * count / benchmark.time_ours(text, True, count)[0]


def mps() -> Points:
    """program | speed-up, 40 qubits at bond 16, pruned, 1e5 shots | log"""
    for row in mps_benchmark.measure(p=0.001, shots=10**5):
        yield "over one MPS a shot", row.name, row.one_a_shot / row.ours
        yield "over Aer's MPS", row.name, row.aer / row.ours


EXPERIMENTS = {
    **{"speedup": speedup, "ablation": stages, "pruning": pruning, "shots": shots},
    **{"vqe": vqe, "cache": cache, "cultivation": magic, "mps": mps},
}


def run(name: str, folder: pathlib.Path) -> None:
    # Each experiment's docstring gives its two axes and the scale of y.
    x_label, y_label, scale = EXPERIMENTS[name].__doc__.split(" | ")
    points = list(EXPERIMENTS[name]())
    with open(folder / f"{name}.csv", "w", newline="") as file:
        csv.writer(file).writerows([("curve", x_label, y_label), *points])
    figure = Figure(figsize=(6, 4.5), layout="constrained")
    ax = figure.subplots()
    for curve in dict.fromkeys(point[0] for point in points):
        ax.plot(*zip(*(point[1:] for point in points if point[0] == curve), strict=True), marker=".", label=curve)
    ax.set(xlabel=x_label, ylabel=y_label, yscale=scale)
    ax.legend(fontsize="small")
    figure.savefig(folder / f"{name}.png", dpi=120)
    values = [point[2] for point in points]
    print(f"{name}: {y_label}: from {min(values):.3g} to {max(values):.3g}, median {statistics.median(values):.3g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="+", choices=EXPERIMENTS)
    parser.add_argument("--out", type=pathlib.Path, default=pathlib.Path("out/paper"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.names:
        run(name, args.out)


if __name__ == "__main__":
    main()
