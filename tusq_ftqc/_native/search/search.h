// The exhaustive search for small sets of physical faults that pass postselection and flip an output.
#pragma once

#include "compile/segment.h"
#include "tree/state.h"

namespace tusq {

// Sets are of distinct effects, from distinct channels. A set's mass is the probability that just those effects
// happen and the shot is then kept and wrong, divided by the probability that nothing happens.
struct FailingSet {
    double mass;
    // Given the faults.
    double failure_probability;
    // The likeliest faults that have these effects.
    std::vector<uint64_t> labels;
};

struct Findings {
    // False if the job was cancelled first. All else then describes the part that was searched.
    bool complete = false;
    uint64_t num_failing = 0;
    double mass = 0;
    std::vector<FailingSet> heaviest;
    // The mass shared out among the faults, by label.
    std::vector<std::pair<uint64_t, double>> blame;
    double no_fault_probability = 1;
    // A set that fails less often than this is taken not to fail.
    double floor = 0;
};

// The segment's faults must all be in channels, and with none of them some shots must pass the checks.
Findings search(const Segment& segment, const Backend& backend, size_t weight, size_t num_heaviest, size_t cache,
                Job& job);

}  // namespace tusq
