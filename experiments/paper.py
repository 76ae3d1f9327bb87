"""Repeats the experiments of the TUSQ paper at sizes that two cores can do. docs/paper.md has the results.

    python experiments/paper.py speedup [ablation ...] [--out out/paper]

Each experiment writes NAME.csv and NAME.png, and overview.png shows all that the folder holds.
Baselines are timed on a few shots, and extrapolated.
"""

import argparse
import collections
import csv
import dataclasses
import pathlib
import statistics
import time
from collections.abc import Callable, Iterator

import scipy.optimize
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ablation
import benchmark
import mps_benchmark
import peers
from fidelity import pruning_error
from tusq_ftqc import Circuit, NoiseModel
from tusq_ftqc._circuit.generators.algorithms import ALGORITHMS
from tusq_ftqc._circuit.generators.cultivation import cultivation
from tusq_ftqc._circuit.generators.memory import NOISE_ARGUMENTS, memory
from tusq_ftqc._workflows.sweeps.alpha import alpha
from tusq_ftqc._workflows.sweeps.gate_tree import count_operations

# The name of a curve, x and y.
Points = Iterator[tuple[str, float | str, float]]


def noisy(text: str, p: float) -> Circuit:
    return Circuit(text).with_noise(NoiseModel(depolarize1=p, depolarize2=p))


def our_seconds(circuit: Circuit, shots: int) -> float:
    start = time.perf_counter()
    circuit.compile_sampler(prune=True, seed=1).sample(shots, bit_packed=True)
    return time.perf_counter() - start


def peer_seconds(circuit: Circuit, runner_of: Callable[[str], peers.Runner] = peers.aer_runner) -> float:
    """For one shot."""
    return benchmark.seconds_a_shot(runner_of(str(circuit)), 30 if circuit.num_qubits <= 12 else 1)


def speedup() -> Points:
    for name, algorithm in ALGORITHMS.items():
        for n in (4, 8, 12, 16, 20):
            circuit = noisy(algorithm(n), 0.01)
            ours = our_seconds(circuit, 10**6) / 10**6
            yield name, n, peer_seconds(circuit) / ours
            # CUDA-Q's CPU target takes up to 20 s a shot at 16 qubits.
            if n <= 12:
                yield f"{name}, CUDA-Q", n, peer_seconds(circuit, peers.cudaq_runner) / ours


def stages() -> Points:
    for name, algorithm in ALGORITHMS.items():
        circuit = noisy(algorithm(8), 0.01)
        counts = [ablation.operations(circuit, 20_000, ablation.STAGES[:n]) for n in range(len(ablation.STAGES) + 1)]
        for stage, before, after in zip(ablation.STAGES, counts, counts[1:], strict=False):
            yield name, stage, 1 - after / before


def pruning() -> Points:
    for name, algorithm in ALGORITHMS.items():
        for n in (4, 8, 12):
            yield name, n, pruning_error(noisy(algorithm(n), 0.01))


def shots() -> Points:
    counts = [32_000, 10**5, 10**6, 10**7]
    for p in (0.01, 0.001):
        circuit = noisy(ALGORITHMS["qaoa"](12), p)
        aer = peer_seconds(circuit)
        for count in counts:
            yield f"p = {p}", f"{count:.2g}", aer * count / our_seconds(circuit, count)


def vqe() -> Points:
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
    for d in (3, 5, 7):
        for p in (1e-2, 1e-3, 1e-4):
            text = memory("surface_code", "rotated_memory_z", d, d, dict.fromkeys(NOISE_ARGUMENTS, p), 0, "Z")
            tree = count_operations(Circuit(text)._operations, 10**6, trees=1, seed=1)
            for k in range(1, d + 1):
                if (value := alpha(tree.naive_ops, tree.ideal_ops, tree.cached_ops(k))) is not None:
                    yield f"d = {d}, p = {p}", k, value


def magic() -> Points:
    text = cultivation(3, 1e-4)
    # The baseline is spared the readout.
    baseline = benchmark.seconds_a_shot(peers.aer_runner(text[: text.index("# Read out")]), 30)
    for count in (10**3, 10**6, 10**9, 10**12):
        yield "counts", f"{count:.0e}", baseline * count / benchmark.time_ours(text, True, count)[0]


def mps() -> Points:
    for row in mps_benchmark.measure(p=0.001, shots=10**5):
        yield "over one MPS a shot", row.name, row.one_a_shot / row.ours
        yield "over Aer's MPS", row.name, row.aer / row.ours


@dataclasses.dataclass(frozen=True)
class Experiment:
    measure: Callable[[], Points]
    x_label: str
    y_label: str
    y_scale: str
    in_the_paper: str


EXPERIMENTS = {
    "speedup": Experiment(speedup, "qubits", "speed-up over Aer, or CUDA-Q (dashed)", "log", "59× on average"),
    "ablation": Experiment(
        stages, "stage", "share of the operations left that it removes", "linear", "0.31, 0.05, 0.89, 0.51"
    ),
    "pruning": Experiment(pruning, "qubits", "pruning error δ", "linear", "0.017 on average, 0.072 at worst"),
    "shots": Experiment(shots, "shots", "speed-up over Qiskit Aer", "log", "it grows with the shots"),
    "vqe": Experiment(vqe, "evaluation", "lowest energy a qubit so far", "linear", "the same with pruning"),
    "cache": Experiment(cache, "cache capacity K", "α(K), where N2 < N1", "linear", "α(3) from 0.6 to 1"),
    "cultivation": Experiment(magic, "shots", "speed-up over one state vector a shot", "log", "520×"),
    "mps": Experiment(mps, "program", "speed-up", "log", "248× one MPS a shot"),
}


def measure(name: str, folder: pathlib.Path) -> None:
    experiment = EXPERIMENTS[name]
    points = list(experiment.measure())
    with open(folder / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("curve", experiment.x_label, experiment.y_label), *points])
    values = [point[2] for point in points]
    print(f"{name}: from {min(values):.3g} to {max(values):.3g}, mean {statistics.mean(values):.3g}", flush=True)


def draw_panel(ax: Axes, name: str, folder: pathlib.Path) -> None:
    experiment, curves = EXPERIMENTS[name], collections.defaultdict(list)
    with open(folder / f"{name}.csv", newline="", encoding="utf-8") as file:
        for curve, x, y in list(csv.reader(file))[1:]:
            curves[curve].append((int(x) if x.isdigit() else x, float(y)))
    colours: dict[str, str] = {}
    for curve, points in curves.items():
        # A dashed curve has the colour of the one that it goes with.
        colour = colours.setdefault(curve.removesuffix(", CUDA-Q").removesuffix(", pruned"), f"C{len(colours)}")
        label = None if "CUDA-Q" in curve else curve
        line = "--" if "pruned" in curve or "CUDA-Q" in curve else "-"
        style = "" if experiment.x_label in ("program", "stage") else line
        ax.plot(*zip(*points, strict=True), marker="o", markersize=4, linestyle=style, color=colour, label=label)
    ax.set(xlabel=experiment.x_label, ylabel=experiment.y_label, yscale=experiment.y_scale)
    ax.set_title(f"{name} (the paper: {experiment.in_the_paper})", fontsize="medium")
    ax.legend(fontsize="x-small", ncols=1 + (len(curves) > 4))
    ax.grid(alpha=0.3)


def draw(names: list[str], folder: pathlib.Path, file_name: str) -> None:
    columns, rows = min(2, len(names)), (len(names) + 1) // 2
    figure = Figure(figsize=(5.5 * columns, 3.8 * rows), layout="constrained")
    for number, name in enumerate(names, start=1):
        draw_panel(figure.add_subplot(rows, columns, number), name, folder)
    figure.savefig(folder / file_name, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="+", choices=EXPERIMENTS)
    parser.add_argument("--out", type=pathlib.Path, default=pathlib.Path("out/paper"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.names:
        measure(name, args.out)
        draw([name], args.out, f"{name}.png")
    draw([name for name in EXPERIMENTS if (args.out / f"{name}.csv").exists()], args.out, "overview.png")


if __name__ == "__main__":
    main()
