"""The paper's MPS experiment: 40 qubits at bond 16, pruned, against one MPS simulation for each shot.

    python experiments/mps_benchmark.py [--p 0.001] [--shots 100000]

The two baselines are timed on a few shots, and extrapolated.
"""

import argparse
import dataclasses
import time
from collections.abc import Iterator

import benchmark
import peers
from tusq_ftqc import Circuit, NoiseModel
from tusq_ftqc._circuit.generators.algorithms import ALGORITHMS
from tusq_ftqc._run.loss import Loss

BOND, QUBITS, BASELINE_SHOTS = 16, 40, 3


@dataclasses.dataclass
class Row:
    name: str
    # In seconds.
    ours: float
    one_a_shot: float
    aer: float
    loss: Loss


def measure(p: float, shots: int) -> Iterator[Row]:
    # quimb compiles its kernels on first use.
    Circuit("R_XX(0.1) 0 2\nM 0 1 2").compile_sampler(backend="mps", max_bond=BOND).sample(1)
    for name in ("adder", "qaoa", "qft"):
        circuit = Circuit(ALGORITHMS[name](QUBITS)).with_noise(NoiseModel(depolarize1=p, depolarize2=p))
        start = time.perf_counter()
        sampler = circuit.compile_sampler(backend="mps", max_bond=BOND, prune=True, seed=1)
        loss = sampler.sample(shots, bit_packed=True).loss
        ours, start = time.perf_counter() - start, time.perf_counter()
        for _ in range(BASELINE_SHOTS):
            sampler.sample(1)
        one_a_shot = (time.perf_counter() - start) / BASELINE_SHOTS
        settings = {"method": "matrix_product_state", "matrix_product_state_max_bond_dimension": BOND}
        aer = benchmark.seconds_a_shot(peers.aer_runner(str(circuit), **settings), BASELINE_SHOTS)
        yield Row(name, ours, one_a_shot * shots, aer * shots, loss)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--p", type=float, default=0.001)
    parser.add_argument("--shots", type=int, default=10**5)
    args = parser.parse_args()
    print("| Program | Our seconds | One MPS a shot | Aer's MPS | Resampled | Truncated, at most |")
    print("|---|--:|--:|--:|--:|--:|")
    for row in measure(args.p, args.shots):
        ratios = " | ".join(benchmark.as_ratio(seconds / row.ours) for seconds in (row.one_a_shot, row.aer))
        losses = f"{row.loss.resampled_weight:.1%} | {row.loss.truncated_weight:.2g}"
        print(f"| {row.name} | {row.ours:.1f} | {ratios} | {losses} |", flush=True)


if __name__ == "__main__":
    main()
