// A compiled circuit: steps on a small dense state, and the faults that steer them.
#pragma once

#include <memory>

#include "compile/differences.h"
#include "compile/faults.h"
#include "compile/step_kind.h"

namespace tusq {

// A Pauli product on the active qubits: qubit q has Y if bit q is set in both masks.
struct Term {
    Word x, z;
    // For a rotation, in half-turns.
    double angle;
    // For a measurement, what an outcome of 1 flips in the shot.
    SparseBits effect;
};

constexpr size_t kStateBits = 32;

constexpr size_t kMaxFusedTerms = 6;

struct Step {
    StepKind kind;
    // Active qubits before the step; for kLoad, after it.
    uint32_t qubits;
    // The step's bits in a shot: a sign flip for each rotation, or the forced outcome.
    uint32_t first_bit, num_bits;
    std::vector<Term> terms;

    bool is_unitary() const {
        return kind == StepKind::kGrow || kind == StepKind::kRotate || kind == StepKind::kPhases;
    }
    bool collapses() const { return !is_unitary() && kind != StepKind::kProbe && kind != StepKind::kKeep; }
};

struct Opening;

// A shot is a row of bits: the key (the steps' bits, in order), the outputs, then the checks.
struct Segment {
    std::vector<Step> steps;
    Faults faults;
    SparseBits constant;
    size_t first_output, num_outputs, num_checks;
    std::vector<DifferenceRun> differences;
    // For a segment: the effect of each slot that it reads.
    std::vector<SparseBits> inputs;
    std::shared_ptr<const Opening> opening = nullptr;

    size_t key_bits() const { return steps.empty() ? 0 : steps.back().first_bit + steps.back().num_bits; }
    size_t first_check() const { return first_output + num_outputs; }
};

// The walker and the back ends index by these values unchecked.
void check_steps(const std::vector<Step>& steps);
void check_segment(const Segment& segment);

}  // namespace tusq
