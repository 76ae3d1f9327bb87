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
        if (dense_width_) {
            xor_row(row, &dense_[fault * dense_width_], dense_width_);
        } else {
            for (size_t i = offsets_[fault], end = offsets_[fault + 1]; i < end; i++)
                row[chunks_[i].index] ^= chunks_[i].mask;
        }
    }

    void apply_random(Rng& rng, Word* row) const { apply(choice.draw(rng), row); }

    // Applies this many random faults, each to a uniform one of a few thousand rows.
    void scatter(Rng rng, uint64_t firings, Word* rows, size_t num_rows, size_t width) const {
        auto each_firing = [&](auto apply_to_row) {
            while (firings--) {
                // What the choice of a row leaves of the 64 random bits is enough to choose a fault.
                const __uint128_t scaled = __uint128_t(rng.next()) * num_rows;
                apply_to_row(choice.choose(uint64_t(scaled)), size_t(scaled >> 64));
            }
        };
        if (!dense_width_) return each_firing([&](size_t fault, size_t row) { apply(fault, rows + row * width); });
        with_known_width(width, [&](auto words) {
            each_firing([=, effects = dense_.data()](size_t fault, size_t row) {
                xor_row(rows + row * words, effects + fault * words, words);
            });
        });
    }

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
