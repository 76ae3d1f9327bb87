#include "backends/lanes.h"

#include <cmath>

namespace tusq {

LaneWalk::LaneWalk(const std::vector<Step>& steps, const std::vector<Rotation>& rotations, const KernelSet& kernels)
    : kernels_(kernels) {
    for (size_t index = 0; index < steps.size(); index++) {
        const Step& step = steps[index];
        if (step.qubits + (step.kind == StepKind::kGrow) > kMostLaneQubits || step.kind == StepKind::kForce ||
            step.kind == StepKind::kReadout) {
            cost = INFINITY;
            steps_ = {};
            return;
        }
        const Term& term = step.terms[0];
        if (step.kind == StepKind::kProbe && (!term.angle || term.effect.empty())) continue;
        LaneStep& own = steps_.emplace_back();
        own.kind = step.kind;
        own.size = 1u << step.qubits;
        own.first_bit = step.kind == StepKind::kProbe ? uint32_t(term.effect.lowest() - 63) : step.first_bit;
        own.num_bits = step.num_bits;
        own.x = uint32_t(term.x);
        own.pivot = uint32_t(std::bit_floor(term.x ? term.x : term.z));
        const int power = std::popcount(term.x & term.z) + 3 * (step.kind == StepKind::kRotate);
        own.is_imaginary = power & 1;
        for (size_t i = 0; i < own.size; i++) {
            own.patterns[i] = uint8_t(__builtin_parityll((i ^ term.x) & term.z) ^ (power >> 1 & 1));
            for (size_t t = 1; t < step.terms.size() && step.kind == StepKind::kPhases; t++)
                own.patterns[i] |= __builtin_parityll(i & step.terms[t].z) << t;
        }
        own.entries = rotations[index].entries.get();
        own.turns = reinterpret_cast<const double*>(rotations[index].turns.data());
        own.effect = reinterpret_cast<const uint64_t*>(term.effect.chunks.data());
        own.effect_chunks = term.effect.chunks.size();
        num_measurements_ += step.kind == StepKind::kMeasure;
        cost += step.kind == StepKind::kMeasure ? 8 + 1.5 * own.size : 2 + own.size;
    }
}

void LaneWalk::run(Word* rows, size_t width, size_t num_rows, Amplitude* const* states, Rng& shared_rng) const {
    static_assert(sizeof(SparseBits::Chunk) == 2 * sizeof(uint64_t));
    const size_t lanes = kernels_.num_lanes;
    std::vector<double> uniforms(lanes * num_measurements_);
    std::vector<Word> words(lanes * (width + 1));
    std::vector<Amplitude> spare(1 << kMostLaneQubits, 1);
    // A copy that nothing aliases stays in registers.
    Rng rng = shared_rng.fork();
    for (size_t first = 0; first < num_rows; first += lanes) {
        // Spare lanes repeat the last shot, on a state of their own.
        const size_t n = std::min(lanes, num_rows - first);
        double* own_states[kMostLanes];
        for (size_t lane = 0; lane < lanes; lane++) {
            const Word* row = rows + (first + std::min(lane, n - 1)) * width;
            for (size_t w = 0; w < width; w++) words[w * lanes + lane] = row[w];
            own_states[lane] = reinterpret_cast<double*>(states && lane < n ? states[first + lane] : spare.data());
            // Shot by shot, so that a seed gives the same whatever the number of lanes.
            for (size_t at = lane; at < uniforms.size(); at += lanes) uniforms[at] = rng.uniform();
        }
        kernels_.walk_lanes(steps_.data(), steps_.size(), words.data(), own_states, uniforms.data());
        for (size_t lane = 0; lane < n; lane++)
            for (size_t w = 0; w < width; w++) rows[(first + lane) * width + w] = words[w * lanes + lane];
    }
}

}  // namespace tusq
