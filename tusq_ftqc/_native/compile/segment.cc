#include "compile/segment.h"

#include <cmath>

namespace tusq {

void check_steps(const std::vector<Step>& steps) {
    size_t next_bit = 0;
    for (const Step& step : steps) {
        const size_t terms = step.terms.size();
        const bool is_fused = step.kind == StepKind::kRotate || step.kind == StepKind::kPhases;
        const bool is_readout = step.kind == StepKind::kReadout;
        require(terms >= 1 && (is_readout || terms <= (is_fused ? kMaxFusedTerms : 1)),
                "A step has the wrong number of terms.");
        const bool loads = step.kind == StepKind::kLoad;
        require((!is_readout && step.kind != StepKind::kKeep) || &step == &steps.back(),
                "A readout or a kept state must be the last step.");
        require(!loads || &step == &steps.front(), "A load must be the first step.");
        const bool has_bits = is_fused || step.kind == StepKind::kMeasure || step.kind == StepKind::kForce;
        require(step.first_bit == next_bit && step.num_bits == (loads ? kStateBits : has_bits * terms),
                "A step's bits are out of place.");
        next_bit += step.num_bits;
        for (const Term& term : step.terms) require(std::abs(term.angle) <= 1e9, "An angle is out of range.");
    }
}

void check_segment(const Segment& segment) {
    check_steps(segment.steps);
    require(std::max({segment.first_output, segment.num_outputs, segment.num_checks}) <= kMaxBits &&
                segment.key_bits() <= segment.first_output,
            "The parts of a shot do not fit.");
    for (const Step& step : segment.steps)
        for (const Term& term : step.terms) {
            require(term.effect.end_bit() <= segment.first_check(), "An outcome flips a check.");
            require(step.kind != StepKind::kProbe || !term.angle ||
                        (!term.effect.empty() && term.effect.lowest() >= segment.first_output + 63),
                    "A probe has no room for its value.");
        }
    auto check_effect = [&](const SparseBits& effect) {
        require(effect.end_bit() <= segment.first_check() + segment.num_checks, "An effect lies beyond the shot.");
    };
    check_effect(segment.constant);
    std::ranges::for_each(segment.inputs, check_effect);
    segment.faults.for_each_effect(check_effect);
    for (const DifferenceRun& run : segment.differences)
        require(run.first + run.count <= segment.num_outputs, "A record lies beyond the outputs.");
}

}  // namespace tusq
