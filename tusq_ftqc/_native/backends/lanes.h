// Shots that share too little to be worth grouping. Each takes one lane of a vector, and has its own small state.
#pragma once

#include "backends/rotations.h"

namespace tusq {

class LaneWalk {
   public:
    // The steps must be checked, and must outlive it with their rotations.
    LaneWalk(const std::vector<Step>& steps, const std::vector<Rotation>& rotations, const KernelSet& kernels);

    // Nominal nanoseconds a shot; infinite if the steps do not suit lanes.
    double cost = 0;

    // As Backend::walk_apart.
    void run(Word* rows, size_t width, size_t num_rows, Amplitude* const* states, Rng& rng) const;

   private:
    const KernelSet& kernels_;
    std::vector<LaneStep> steps_;
    size_t num_measurements_ = 0;
};

}  // namespace tusq
