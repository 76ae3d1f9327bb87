// A compiled circuit: steps on a small dense state, and the faults that steer them.
#pragma once

#include "compile/differences.h"
#include "compile/faults.h"

namespace tusq {

// A Pauli product on the active qubits: qubit q has Y if bit q is set in both masks.
struct Term {
    Word x, z;
    // For a rotation, in half-turns.
    double angle;
    // For a measurement, what an outcome of 1 flips in the shot.
    SparseBits effect;
};

enum class StepKind {
    // Adds a top qubit in |+> and rotates it about Z.
    kGrow,
    // Rotations that all have the same Pauli.
    kRotate,
    // Rotations that are all diagonal.
    kPhases,
    // Measures and drops the pivot qubit; the top qubit takes its place. The pivot is the highest qubit of x, or
    // of z if x is 0. What is kept is the part with the pivot in |0>, or in |+> if x is 0.
    kMeasure,
    // The same, where only the outcome that the shot's bit names survives postselection.
    kForce,
    // Puts the expectation value of its term, times its angle, as a double into the 64 outputs that end at its effect.
    kProbe,
    // Measures diagonal terms together, and leaves the state alone. Only as the last step.
    kReadout,
    // Only as the first and the last step of a segment: they take the state from a pool, and put it into one. The
    // shot's bits name the one, and the first outputs get the number of the other.
    kLoad,
    kKeep,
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

// A shot is a row of bits: the key (the steps' bits, in order), the outputs, then the checks.
struct Program {
    std::vector<Step> steps;
    Faults faults;
    SparseBits constant;
    size_t first_output, num_outputs, num_checks;
    std::vector<DifferenceRun> differences;
    // For a segment: the effect of each bit that a shot carries into it.
    std::vector<SparseBits> inputs;

    size_t key_bits() const { return steps.empty() ? 0 : steps.back().first_bit + steps.back().num_bits; }
    size_t first_check() const { return first_output + num_outputs; }
};

// The walker and the back ends index by these values unchecked.
void check_steps(const std::vector<Step>& steps);
void check_program(const Program& program);

}  // namespace tusq
