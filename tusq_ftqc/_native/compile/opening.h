// What the reference run hands to the walk, so that a circuit's noiseless beginning is simulated only once.
#pragma once

#include <complex>

#include "compile/segment.h"

namespace tusq {

// The steps before the first measurement, the signs that they were taken with, and the state that they gave.
// It has no steps if no state was kept.
struct Opening {
    std::vector<Step> steps;
    std::vector<uint32_t> signs;
    std::vector<std::complex<double>> amplitudes;

    // Whether the segment begins with these steps, and no fault flips a sign in them.
    bool is_shared_by(const Segment& segment) const {
        auto same_term = [](const Term& a, const Term& b) { return a.x == b.x && a.z == b.z && a.angle == b.angle; };
        auto same_step = [&](const Step& a, const Step& b) {
            return a.kind == b.kind && std::ranges::equal(a.terms, b.terms, same_term);
        };
        if (steps.empty() || std::ranges::mismatch(steps, segment.steps, same_step).in1 != steps.end()) return false;
        const size_t end_bit = steps.back().first_bit + steps.back().num_bits;
        bool varies = false;
        segment.faults.for_each_effect(
            [&](const SparseBits& effect) { varies |= !effect.empty() && effect.lowest() < end_bit; });
        return !varies;
    }
};

}  // namespace tusq
