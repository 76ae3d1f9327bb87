#include "errors/draw.h"

namespace tusq {

ShotDrawer::ShotDrawer(const Segment& segment, Faults faults)
    : width(std::max<size_t>(1, words_for(segment.first_check()))),
      constant_(width),
      mechanisms_(faults.mechanisms, width),
      leaks_(std::move(faults.leaks)) {
    require(!segment.num_checks, "Records cannot be postselected.");
    segment.constant.xor_into(constant_.data());
    for (const auto& channel : faults.channels) channels_.emplace_back(channel, width);
    for (const auto& sums : sums_of_coins(faults.coins, width <= 8 ? 8 : 4)) coin_sums_.emplace_back(sums, width);
}

void ShotDrawer::draw(Rng& shared_rng, Word* rows, size_t num_rows) const {
    for (size_t w = 0; w < width; w++) rows[w] = constant_[w];
    for (size_t filled = 1; filled < num_rows; filled *= 2)
        std::copy_n(rows, std::min(filled, num_rows - filled) * width, rows + filled * width);

    // The firings of all rows together are one Poisson process, and each lands on a uniform row.
    const uint64_t firings = poisson(shared_rng, mechanisms_.total_weight * double(num_rows));
    mechanisms_.scatter(shared_rng.fork(), firings, rows, num_rows, width);
    // A copy that nothing aliases stays in registers.
    Rng rng = shared_rng.fork();
    for (const EffectTable& sums : coin_sums_)
        for (size_t row = 0; row < num_rows; row++) sums.apply(rng.below(sums.choice.size()), rows + row * width);

    for (const EffectTable& channel : channels_) {
        Hits hits(shared_rng, channel.total_weight);
        for (uint64_t row = hits.draw_gap(); row < num_rows; row += 1 + hits.draw_gap())
            channel.apply_random(rng, rows + row * width);
    }
    for (const Leak& leak : leaks_) {
        Hits hits(shared_rng, leak.trigger.weight);
        for (uint64_t row = hits.draw_gap(); row < num_rows; row += 1 + hits.draw_gap()) {
            leak.trigger.effect.xor_into(rows + row * width);
            for (const SparseBits& coin : leak.coins)
                if (rng.next() >> 63) coin.xor_into(rows + row * width);
        }
    }
}

}  // namespace tusq
