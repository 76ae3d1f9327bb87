// The forward pass: absorbs the Clifford part of a circuit in a tableau, and leaves what needs amplitudes.
#pragma once

#include <utility>

#include "compile/operations.h"
#include "support/job.h"
#include "support/sparse_bits.h"

namespace tusq {

// A Pauli product: pairs of a qubit's label and its letter, made of Factor::kX and Factor::kZ.
using Letters = std::vector<std::pair<uint32_t, uint32_t>>;

// A rotation, a measurement or a probe that acts on the active qubits. Each qubit that becomes active gets a new label
// and starts in |+>.
struct PauliOp {
    bool is_measurement = false;
    bool is_probe = false;
    // A rotation by 0, which stands for an X or a Z of the next segment.
    bool is_exit = false;
    double angle = 0;       // In half-turns. For a probe: 0 if its value is 0 whatever the state, else 1.
    bool negative = false;  // The sign of the Pauli product.
    Letters letters;
    // The label that a rotation brings in or a measurement retires, else -1.
    int64_t pivot = -1;
};

// What became of one measurement, reset, rotation or probe.
struct Event {
    enum Kind : uint8_t { kConstant, kCoin, kActive, kLiteral } kind;
    bool constant;
    uint32_t pauli_op;
    // For a coin or an active measurement: the physical Pauli that turns the state of outcome 0 into the frame of
    // outcome 1, as a range of Reduction::flips.
    size_t first_flip, num_flips;
};

struct Reduction {
    // A literal reduction absorbs nothing: every rotation, measurement, reset and probe is a Pauli op, with no letters.
    // It serves a back end that must keep the gates where they are.
    Reduction(Operations operations, bool literal, size_t max_pauli_ops, const Job& job);

    Operations operations;
    bool literal;
    std::vector<PauliOp> pauli_ops;
    std::vector<Event> events;
    std::vector<Factor> flips;

    // For a segment. The qubits that are active at its start have the first labels.
    size_t num_entering = 0;
    std::vector<size_t> active_at_marks;
    // The dormant stabilizers at its end, without signs. Bit 2q is X on qubit q, and bit 2q + 1 is Z.
    std::vector<SparseBits> stabilizers;
};

}  // namespace tusq
