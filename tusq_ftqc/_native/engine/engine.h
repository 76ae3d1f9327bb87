// A compiled segment, made ready for one use.
#pragma once

#include <utility>

#include "errors/draw.h"
#include "errors/layers.h"
#include "tree/state.h"

namespace tusq {

enum class Use { kRecords, kCounts, kSearch, kRare, kGivenFaults };

// A segment with all that is needed to run it. It never changes, so threads may share it.
struct Engine {
    // The slots, in increasing order, are those whose effects are the segment's inputs.
    Engine(Segment segment_, const std::vector<size_t>& input_slots, Use use_, const Job& job)
        : segment(std::move(segment_)), use(use_) {
        check_segment(segment);
        if (use == Use::kCounts) layers.emplace(segment, std::exchange(segment.faults, {}), job);
        // It can count too, for when failures are common.
        if (use == Use::kRare) layers.emplace(segment, segment.faults, job);
        if (use == Use::kRecords) drawer.emplace(segment, std::exchange(segment.faults, {}));
        if (use == Use::kGivenFaults) {
            drawer.emplace(segment, Faults{{}, {}, segment.faults.coins, {}});
            index_by_label(segment.faults.mechanisms);
            for (const auto& channel : segment.faults.channels) index_by_label(channel);
        }
        tabulate_inputs(input_slots);
    }

    // XORs into a row the effect of the slots that its shot carries into the segment.
    void apply_inputs(const Word* slots, Word* row) const {
        const auto* bytes = reinterpret_cast<const uint8_t*>(slots);
        for (const InputTable& table : input_tables_)
            table.sums.apply(bytes[table.byte] >> table.shift & table.mask, row);
    }

    // The same for a physical fault, if the engine is for given faults.
    void apply_fault(uint64_t label, Word* row) const {
        if (const auto found = effect_of_label_.find(label); found != effect_of_label_.end())
            found->second->xor_into(row);
    }

    // At most this share of the shots differs from a shot with no fault.
    double chance_of_variation() const {
        double chance = 0;
        for (const Layer& layer : layers.value().list) chance += layer.fires;
        for (const Step& step : segment.steps)
            chance += step.kind == StepKind::kMeasure || step.kind == StepKind::kReadout;
        return std::min(chance, 1.0);
    }

    Segment segment;
    const Use use;
    std::unique_ptr<Backend> backend;
    std::optional<Layers> layers;
    std::optional<ShotDrawer> drawer;
    size_t end_input_slot = 0;

   private:
    // The effect of every value of some neighbouring slots, which lie in one byte.
    struct InputTable {
        size_t byte;
        unsigned shift, mask;
        EffectTable sums;
    };

    void tabulate_inputs(const std::vector<size_t>& slots) {
        const std::vector<SparseBits>& effects = layers ? layers->inputs : segment.inputs;
        require(slots.size() == effects.size() && std::ranges::is_sorted(slots) &&
                    (slots.empty() || slots.back() < kMaxBits),
                "The inputs have no slots.");
        for (size_t input = 0; input < slots.size();) {
            const size_t first = slots[input];
            std::vector<SparseBits> window;
            for (; input < slots.size() && slots[input] / 8 == first / 8; input++) {
                window.resize(slots[input] - first + 1);
                window.back() = effects[input];
            }
            const size_t width = layers ? layers->width : words_for(segment.first_check());
            input_tables_.push_back({first / 8,
                                     unsigned(first % 8),
                                     unsigned(low_mask(window.size())),
                                     {sums_of_coins(window, 8)[0], width}});
            end_input_slot = first + window.size();
        }
    }

    void index_by_label(const std::vector<Fault>& faults) {
        for (const Fault& fault : faults)
            for (const auto& [label, weight] : fault.origins) effect_of_label_[label] = &fault.effect;
    }

    std::vector<InputTable> input_tables_;
    // A fault that flips nothing has no entry.
    std::unordered_map<uint64_t, const SparseBits*> effect_of_label_;
};

}  // namespace tusq
