"""The paper's MPS experiment: 40 qubits at bond 16, pruned, against one MPS simulation for each shot.

    python experiments/mps_benchmark.py [--p 0.01] [--shots 100000]

The two baselines are timed on a few shots, and extrapolated.
"""

import argparse
import time

import benchmark
import peers
from tusq_ftqc import Circuit, NoiseModel
from tusq_ftqc._generate.algorithms import ALGORITHMS

BOND, QUBITS, BASELINE_SHOTS = 16, 40, 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--p", type=float, default=0.01)
    parser.add_argument("--shots", type=int, default=10**5)
    args = parser.parse_args()
    # quimb compiles its kernels on first use.
    Circuit("R_XX(0.1) 0 2\nM 0 1 2").compile_sampler(backend="mps", max_bond=BOND).sample(1)

    print("| Program | Our seconds | One MPS a shot | Aer's MPS | Resampled | Truncated, at most |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in ("adder", "qaoa", "qft"):
        circuit = Circuit(ALGORITHMS[name](QUBITS)).with_noise(NoiseModel(depolarize1=args.p, depolarize2=args.p))
        start = time.perf_counter()
        sampler = circuit.compile_sampler(backend="mps", max_bond=BOND, prune=True, seed=1)
        loss = sampler.sample(args.shots, bit_packed=True).loss
        ours, start = time.perf_counter() - start, time.perf_counter()
        for _ in range(BASELINE_SHOTS):
            sampler.sample(1)
        one_a_shot = (time.perf_counter() - start) / BASELINE_SHOTS * args.shots
        aer = peers.aer_runner(
            str(circuit), method="matrix_product_state", matrix_product_state_max_bond_dimension=BOND
        )
        # The difference leaves out Aer's set-up, which is long beside a few shots.
        few, more = (shots / benchmark.time_peer(aer, shots)[0] for shots in (1, 1 + 10 * BASELINE_SHOTS))
        theirs = (more - few) / (10 * BASELINE_SHOTS) * args.shots
        print(
            f"| {name} | {ours:.1f} | {benchmark.as_ratio(one_a_shot / ours)} | {benchmark.as_ratio(theirs / ours)} "
            f"| {loss.resampled_weight:.1%} | {loss.truncated_weight:.2g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
