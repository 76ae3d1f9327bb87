// Sorts a segment's faults into layers by the first check, in the tally's order, that they flip.
#pragma once

#include <optional>

#include "compile/segment.h"
#include "errors/effects.h"

namespace tusq {

// Faults with a hash of each effect. It is linear, so that a row's follows from those of the faults that made it.
struct HashedEffects : EffectTable {
    HashedEffects() = default;
    HashedEffects(const std::vector<Fault>& faults, size_t width);

    std::vector<uint8_t> hashes;
};

// A shot fires a random number of a layer's faults, each chosen by weight.
struct Layer {
    HashedEffects faults;
    // If set, every fault here flips this bit of the row, and a shot survives only if it ends up 0.
    std::optional<size_t> check;
    // The probability of firing at all.
    double fires = 0;
    // Given that, the probability of an even or an odd number of firings.
    double then_even = 0, then_odd = 0;
    // again[r]: the probability that a surviving shot fires again, when it could stop after r firings.
    std::vector<double> again;

    // For a leak: what each firing after the first chooses from.
    std::vector<HashedEffects> follow_ups;

    const HashedEffects& faults_after(size_t firings) const {
        return firings && !follow_ups.empty() ? follow_ups[firings - 1] : faults;
    }
    double again_after(size_t firings) const { return firings < again.size() ? again[firings] : 0; }
};

// A check needs a bit of the row only from the first layer that flips it to its own layer, so checks share bits
// and rows stay narrow however long the circuit is. After the last layer those bits are all 0.
struct Layers {
    Layers(const Segment& segment, Faults faults, const Job& job);

    size_t width;
    std::vector<Word> first_row;
    // Those of the segment.
    std::vector<SparseBits> inputs;
    std::vector<Layer> list;
    // Whatever came before, a layer's check is passed at most as often as it fires an even number of times.
    double pass_probability_bound = 1;
};

}  // namespace tusq
