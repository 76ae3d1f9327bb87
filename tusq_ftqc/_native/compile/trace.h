// The backward pass: finds what each fault, coin and measured outcome flips.
#pragma once

#include <map>
#include <optional>

#include "compile/differences.h"
#include "compile/faults.h"
#include "compile/reduction.h"

namespace tusq {

// After the outputs named here comes the sign of each probe.
enum class Outputs {
    kRecords,
    // Detectors, then observables.
    kDetectors,
    // The same, and each fault lists the physical ones that it stands for.
    kWithOrigins,
    // The same, but no channel is turned into a mechanism, so each physical fault keeps its label.
    kItemized,
    // The same with no noise and every coin's record 0, then one bit a Pauli op: the record of its measurement.
    kReference,
};

// In every effect here, bit r is the sign of Pauli op r, and the outputs follow the Pauli ops.
struct Trace {
    Trace(const Reduction& reduction, Outputs outputs, size_t max_bytes, const Job& job);

    // Equal for two Pauli ops just when nothing flips the sign of one without the other.
    std::vector<size_t> sign_classes(const Job& job) const;
    // The measurements and probes whose outcomes flip any of these outputs, counted from the first.
    SparseBits measurements_that_flip(const SparseBits& outputs) const;
    // The faults can be most of the memory, so a trace gives them away, once.
    Faults take_faults();

    // The bits of an effect after the Pauli ops.
    size_t num_outputs;
    std::optional<Faults> faults;
    SparseBits constant;
    // If the outputs are records: those that are traced as differences.
    std::vector<DifferenceRun> differences;
    // For each Pauli op that is a measurement, the effect of its outcome being 1. For a probe, that of its sign.
    std::vector<SparseBits> outcomes;
    // Of the observables with Pauli targets, those that some rotation or coin makes uncertain.
    std::vector<size_t> uncertain_observables;
    // For a segment: the effect at its start of each dormant qubit's X and each active one's X and Z, and of earlier
    // records by how far back they are then.
    std::vector<SparseBits> entering_frame;
    std::map<size_t, SparseBits> earlier_records;
};

}  // namespace tusq
