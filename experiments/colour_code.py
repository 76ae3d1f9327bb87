"""Writes memory experiments of the triangular colour code, with d rounds, for the decoder Chromobius.

    python experiments/colour_code.py FOLDER --distance 5 9 --p 0.001

Each face has two helpers in a Bell pair, which measure both of its stabilizers at once. That is the superdense circuit
of Gidney and Jones (arXiv:2312.08813). Every gate, reset, measurement and idle qubit fails with probability p.
"""

import argparse
import itertools
import pathlib

from tusq_ftqc._circuit.generators.colour_code import ColourCode
from tusq_ftqc._circuit.generators.noise import flat, noisy_layer

# Each helper takes three neighbouring corners of its face, and the two always work on opposite ones.
HALVES = (0, 5, 1), (3, 2, 4)


def stabilizer_round(code: ColourCode, p: float) -> list[str]:
    """Its records are the X stabilizers, and then the Z stabilizers."""
    num_faces, first = len(code.faces), len(code.qubits)
    for_x, for_z = (range(start, start + num_faces) for start in (first, first + num_faces))
    pairing = [("CX", flat(zip(for_x, for_z, strict=True)))]
    couplings = [
        [
            (face.corners[direction], helper)
            for direction, helpers in zip(directions, (for_x, for_z), strict=True)
            for face, helper in zip(code.faces, helpers, strict=True)
            if face.corners[direction] is not None
        ]
        for directions in zip(*HALVES, strict=True)
    ]
    both_ways = [[("CX", flat(pair[::way] for pair in pairs))] for way in (1, -1) for pairs in couplings]
    layers = [[("RX", for_x), ("R", for_z)], pairing, *both_ways, pairing, [("MX", for_x), ("M", for_z)]]
    lines = [line for layer in layers for line in noisy_layer(layer, range(first + 2 * num_faces), p)]
    # A Z stabilizer of 1 leaves an X on its helper's half of the face.
    for index, face in enumerate(code.faces):
        half = (face.corners[direction] for direction in HALVES[1])
        lines += [f"CX rec[{index - num_faces}] {qubit}" for qubit in half if qubit is not None]
    return lines


def memory(distance: int, p: float) -> str:
    code = ColourCode(distance)
    num_faces, num_qubits, each_round = len(code.faces), len(code.qubits), stabilizer_round(code, p)

    def detector(index: int, lookbacks: list[int]) -> str:
        """Chromobius reads the basis and the colour from the fourth coordinate."""
        is_z, face = divmod(index, num_faces)
        records = " ".join(f"rec[{lookback}]" for lookback in lookbacks)
        return f"DETECTOR({face}, 0, 0, {3 * is_z + code.faces[face].colour}) {records}"

    lines = [*noisy_layer([("RX", code.qubits)], code.qubits, p), *each_round]
    lines += [detector(index, [index - 2 * num_faces]) for index in range(num_faces)]
    lines += [f"REPEAT {distance - 1} {{", *each_round, "SHIFT_COORDS(0, 0, 1)"]
    lines += [detector(index, [index - 2 * num_faces, index - 4 * num_faces]) for index in range(2 * num_faces)]
    lines += ["}", *noisy_layer([("MX", code.qubits)], code.qubits, p), "SHIFT_COORDS(0, 0, 1)"]
    for index, face in enumerate(code.faces):
        lines.append(detector(index, [index - 2 * num_faces - num_qubits, *(q - num_qubits for q in face.qubits)]))
    lines.append("OBSERVABLE_INCLUDE(0) " + " ".join(f"rec[{qubit - num_qubits}]" for qubit in code.left_side))
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=pathlib.Path)
    parser.add_argument("--distance", nargs="+", type=int, required=True)
    parser.add_argument("--p", nargs="+", type=float, required=True)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    for distance, p in itertools.product(args.distance, args.p):
        (args.folder / f"code=colour_code,d={distance},r={distance},p={p}.stim").write_text(memory(distance, p))


if __name__ == "__main__":
    main()
