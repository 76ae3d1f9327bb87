// What a step of a segment does to the state.
#pragma once

namespace tusq {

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

}  // namespace tusq
