// The postselected parts of a segment. A fault there matters only with others that cancel it, often five or more, so
// each part's kept outcomes become the cases of one channel. A small part's are computed, and a large one's tallied.
#pragma once

#include "outputs/counts.h"

namespace tusq {

// The faults that some checks connect, as a narrow segment of their own.
class Stage {
   public:
    // If it has the steps, its outcomes are those after the walk. Otherwise they still have their keys.
    Stage(const Segment& whole, Faults faults, SparseBits constant, bool has_steps, const Job& job);

    struct Outcomes {
        // In the bits of the whole segment, weighted by their shots.
        std::vector<Fault> cases;
        double kept, nominal_seconds;
    };
    Outcomes draw(uint64_t shots, const Backend& backend, const RunOptions& options, Rng& rng, Job& job) const;

   private:
    // The whole segment's bit for each output.
    std::vector<size_t> outputs_;
    Segment segment_;
    std::optional<Layers> layers_;
};

struct StagedFaults {
    StagedFaults(const Segment& segment, Faults faults, const Job& job);

    // For each stage that is small enough: its kept outcomes, weighted by their probabilities.
    std::vector<std::vector<Fault>> exact_stages;
    std::vector<Stage> tallied_stages;
    // What is in no stage.
    Faults rest;
    SparseBits constant;
    // If outcomes are postselected, the walk decides which shots are kept. So one stage has it, with all that steers
    // it.
    bool has_walked;
};

}  // namespace tusq
