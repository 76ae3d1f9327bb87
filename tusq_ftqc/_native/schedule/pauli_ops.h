// Puts the Pauli ops of the forward pass in one basis, where it shows which of them commute, and merges rotations.
#pragma once

#include "compile/trace.h"
#include "schedule/columns.h"

namespace tusq {

// Rotations and measurements on qubits that start in |+>, but for the first few of a segment.
struct PauliOps {
    // The reduction must not be literal, and the trace must be its own.
    PauliOps(const Reduction& reduction, const Trace& trace, const Job& job);

    size_t size() const { return angles.size(); }
    // These Pauli ops, and those of `among` that they must wait for.
    SparseBits with_ancestors(SparseBits ops, const SparseBits& among) const;

    // The first Pauli op that can touch each qubit.
    std::vector<size_t> births;
    Columns columns;
    std::vector<double> angles;
    // Probes count among the measurements, and their outcome is their sign. A merged rotation is in no set.
    SparseBits rotations, measurements, probes;
    // For each Pauli op, the later Pauli ops that must wait for it.
    std::vector<SparseBits> successors;
    // For a segment: the qubits that start active, and the Pauli ops of its kLeave operations.
    size_t num_entering;
    SparseBits exits;
};

}  // namespace tusq
