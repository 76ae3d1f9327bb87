// Weighted faults, laid out for drawing one and applying it.
#pragma once

#include "compile/faults.h"
#include "support/random.h"

namespace tusq {

// Takes the coins a few at a time, and lists every sum of each few, so that one draw flips them all.
inline std::vector<std::vector<Fault>> sums_of_coins(const std::vector<SparseBits>& coins, size_t at_a_time) {
    std::vector<std::vector<Fault>> lists;
    for (size_t coin = 0; coin < coins.size(); coin++) {
        if (coin % at_a_time == 0) lists.push_back({{{}, 1}});
        std::vector<Fault>& sums = lists.back();
        for (size_t i = 0, n = sums.size(); i < n; i++) {
            sums.push_back(sums[i]);
            sums.back().effect ^= coins[coin];
        }
    }
    return lists;
}

class EffectTable {
   public:
    EffectTable() = default;

    EffectTable(const std::vector<Fault>& faults, size_t width) : dense_width_(width <= kMaxDenseWidth ? width : 0) {
        std::vector<double> weights;
        long double total = 0;
        dense_.resize(faults.size() * dense_width_);
        size_t num_chunks = 0;
        for (const Fault& fault : faults) num_chunks += fault.effect.chunks.size();
        if (!dense_width_) chunks_.reserve(num_chunks);
        for (const Fault& fault : faults) {
            if (dense_width_) {
                fault.effect.xor_into(&dense_[weights.size() * width]);
            } else {
                chunks_.insert(chunks_.end(), fault.effect.chunks.begin(), fault.effect.chunks.end());
                offsets_.push_back(chunks_.size());
            }
            weights.push_back(fault.weight);
            total += fault.weight;
        }
        choice = Choice(weights);
        total_weight = double(total);
    }

    void apply(size_t fault, Word* row) const {
        if (const size_t width = dense_width_) {
            const Word* effect = &dense_[fault * width];
            for (size_t w = 0; w < width; w++) row[w] ^= effect[w];
        } else {
            for (size_t i = offsets_[fault], end = offsets_[fault + 1]; i < end; i++)
                row[chunks_[i].index] ^= chunks_[i].mask;
        }
    }

    void apply_random(Rng& rng, Word* row) const { apply(choice.draw(rng), row); }

    Choice choice;
    double total_weight = 0;

   private:
    // Up to here, XORing every word beats the mispredicted loop over the non-zero ones.
    static constexpr size_t kMaxDenseWidth = 8;

    size_t dense_width_ = 0;
    std::vector<Word> dense_;
    std::vector<SparseBits::Chunk> chunks_;
    std::vector<size_t> offsets_{0};
};

}  // namespace tusq
