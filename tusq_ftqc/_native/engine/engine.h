// A compiled segment, made ready for one use.
#pragma once

#include <utility>

#include "errors/draw.h"
#include "errors/layers.h"
#include "tree/state.h"

namespace tusq {

enum class Use { kRecords, kCounts, kSearch, kRare };

// A segment with all that is needed to run it. It never changes, so threads may share it.
struct Engine {
    Engine(Segment segment_, Use use_, const Job& job) : segment(std::move(segment_)), use(use_) {
        check_segment(segment);
        if (use == Use::kCounts) layers.emplace(segment, std::exchange(segment.faults, {}), job);
        // It can count too, for when failures are common.
        if (use == Use::kRare) layers.emplace(segment, segment.faults, job);
        if (use == Use::kRecords) drawer.emplace(segment, std::exchange(segment.faults, {}));
        const size_t width = layers ? layers->width : words_for(segment.first_check());
        for (const auto& sums : sums_of_coins(layers ? layers->inputs : segment.inputs, kInputsATable))
            input_sums.emplace_back(sums, width);
    }

    // XORs into a row the effect of the bits that its shot carries into a segment. Later bits are ignored.
    void apply_inputs(const Word* carried, Word* row) const {
        const auto* bytes = reinterpret_cast<const uint8_t*>(carried);
        for (const EffectTable& sums : input_sums) sums.apply(*bytes++ & (sums.choice.size() - 1), row);
    }

    // At most this share of the shots differs from a shot with no fault.
    double chance_of_variation() const {
        double chance = 0;
        for (const Layer& layer : layers.value().list) chance += layer.fires;
        for (const Step& step : segment.steps)
            chance += step.kind == StepKind::kMeasure || step.kind == StepKind::kReadout;
        return std::min(chance, 1.0);
    }

    static constexpr size_t kInputsATable = 8;

    Segment segment;
    const Use use;
    std::unique_ptr<Backend> backend;
    std::optional<Layers> layers;
    std::optional<ShotDrawer> drawer;
    std::vector<EffectTable> input_sums;
};

}  // namespace tusq
