#include "errors/layers.h"

#include <cmath>
#include <functional>
#include <queue>

#include "errors/check_order.h"

namespace tusq {
namespace {

// Keeps the chance of not firing far enough from 0 for 1 minus it to be precise.
constexpr double kMaxRate = 8;
// Beyond this many firings at kMaxRate lies less probability than any count of shots can see.
constexpr size_t kMaxFirings = 80;

// The faults that share an earliest check.
struct Bin {
    std::vector<Fault> mechanisms;
    std::vector<std::vector<Fault>> channels;
    std::vector<Leak> leaks;
};

Layer exclusive_layer(const std::vector<Fault>& cases, size_t width) {
    Layer layer;
    layer.faults = HashedEffects(cases, width);
    layer.fires = layer.faults.total_weight;
    return layer;
}

Layer leak_layer(const Leak& leak, size_t width) {
    Layer layer = exclusive_layer({leak.trigger}, width);
    for (const std::vector<Fault>& sums : sums_of_coins(leak.coins, 6)) layer.follow_ups.emplace_back(sums, width);
    layer.again.assign(layer.follow_ups.size() + 1, 1);
    return layer;
}

Layer poisson_layer(const std::vector<Fault>& mechanisms, std::optional<size_t> check, size_t width) {
    Layer layer;
    layer.faults = HashedEffects(mechanisms, width);
    layer.check = check;
    const double rate = layer.faults.total_weight;
    layer.fires = -std::expm1(-rate);
    layer.then_even = layer.fires / 2;
    layer.then_odd = 1 - layer.then_even;

    // odds[r] is P(more than r firings) / P(exactly r), among the numbers that the check allows.
    const size_t stride = check ? 2 : 1;
    std::vector<double> odds(kMaxFirings + stride);
    for (size_t r = kMaxFirings; r--;) {
        const double step = rate / double(r + 1) * (check ? rate / double(r + 2) : 1);
        odds[r] = step * (1 + odds[r + stride]);
    }
    for (size_t r = 0; r < kMaxFirings; r++) layer.again.push_back(odds[r] / (1 + odds[r]));
    return layer;
}

// Gives each check a bit of the row when it is first flipped, and takes it back after its layer.
class CheckBits {
   public:
    explicit CheckBits(const Segment& segment)
        : first_check_(segment.first_check()), end_(first_check_), bits_(segment.num_checks) {}

    size_t end() const { return end_; }

    void relocate(SparseBits& effect) {
        const SparseBits payload = effect.below(first_check_);
        collector_.flip(payload);
        effect.without(payload).for_each_bit([&](size_t bit) { collector_.flip(claim(bit - first_check_)); });
        effect = collector_.take();
    }

    std::optional<size_t> release(size_t check) {
        if (bits_[check]) free_.push(*bits_[check]);
        return bits_[check];
    }

   private:
    size_t claim(size_t check) {
        if (!bits_[check]) {
            if (free_.empty()) free_.push(end_++);
            bits_[check] = free_.top();
            free_.pop();
        }
        return *bits_[check];
    }

    const size_t first_check_;
    size_t end_;
    std::vector<std::optional<size_t>> bits_;
    std::priority_queue<size_t, std::vector<size_t>, std::greater<>> free_;
    BitCollector collector_;
};

// A bin for each check in the order. The last bin holds the faults that flip no check.
std::vector<Bin> bin_by_earliest_check(const Segment& segment, Faults faults, const std::vector<size_t>& order) {
    std::vector<size_t> places(order.size());
    for (size_t place = 0; place < order.size(); place++) places[order[place]] = place;
    auto earliest = [&](const SparseBits& effect) {
        size_t place = order.size();
        for_each_check(segment, effect, [&](size_t check) { place = std::min(place, places[check]); });
        return place;
    };
    std::vector<Bin> bins(segment.num_checks + 1);
    for (Fault& fault : faults.mechanisms) bins[earliest(fault.effect)].mechanisms.push_back(std::move(fault));
    for (const SparseBits& coin : faults.coins) bins[earliest(coin)].channels.push_back({{coin, 0.5}});
    for (auto& channel : faults.channels) {
        size_t check = segment.num_checks;
        for (const Fault& fault : channel) check = std::min(check, earliest(fault.effect));
        bins[check].channels.push_back(std::move(channel));
    }
    for (Leak& leak : faults.leaks) {
        size_t check = earliest(leak.trigger.effect);
        for (const SparseBits& coin : leak.coins) check = std::min(check, earliest(coin));
        bins[check].leaks.push_back(std::move(leak));
    }
    return bins;
}

// Cuts mechanisms into runs whose rates add up to at most kMaxRate. There is always at least one run.
std::vector<std::vector<Fault>> cut_by_rate(std::vector<Fault> mechanisms) {
    std::vector<std::vector<Fault>> runs(1);
    double room = kMaxRate;
    for (Fault& fault : mechanisms) {
        // Past this rate a mechanism is a fair coin to within 1e-27.
        fault.weight = std::min(fault.weight, 4 * kMaxRate);
        while (fault.weight > room) {
            if (room > 0) runs.back().push_back({fault.effect, room});
            fault.weight -= room;
            runs.emplace_back();
            room = kMaxRate;
        }
        room -= fault.weight;
        runs.back().push_back(std::move(fault));
    }
    return runs;
}

}  // namespace

HashedEffects::HashedEffects(const std::vector<Fault>& faults, size_t width) : EffectTable(faults, width) {
    for (const Fault& fault : faults) {
        Word folded = 0;
        for (auto [index, mask] : fault.effect.chunks) folded ^= std::rotl(mask, int(index * 23 % 64));
        uint8_t& hash = hashes.emplace_back();
        for (Word bit = 0; bit < 8; bit++) hash |= __builtin_parityll(folded & mix_hash(1, bit + 2)) << bit;
    }
}

Layers::Layers(const Segment& segment, Faults faults, const Job& job) {
    const std::vector<size_t> order = order_checks(segment, faults, job);
    std::vector<Bin> bins = bin_by_earliest_check(segment, std::move(faults), order);
    CheckBits check_bits(segment);
    SparseBits constant = segment.constant;
    check_bits.relocate(constant);
    inputs = segment.inputs;
    for (SparseBits& effect : inputs) check_bits.relocate(effect);
    std::vector<std::optional<size_t>> checks(bins.size());
    for (size_t b = 0; b < bins.size(); b++) {
        job.poll();
        for (Fault& fault : bins[b].mechanisms) check_bits.relocate(fault.effect);
        for (auto& channel : bins[b].channels)
            for (Fault& fault : channel) check_bits.relocate(fault.effect);
        for (Leak& leak : bins[b].leaks) {
            check_bits.relocate(leak.trigger.effect);
            for (SparseBits& coin : leak.coins) check_bits.relocate(coin);
        }
        if (b < segment.num_checks) checks[b] = check_bits.release(order[b]);
    }

    width = std::max<size_t>(1, words_for(check_bits.end()));
    first_row.resize(width);
    constant.xor_into(first_row.data());
    for (size_t b = 0; b < bins.size(); b++) {
        job.poll();
        for (const auto& channel : bins[b].channels) list.push_back(exclusive_layer(channel, width));
        for (const Leak& leak : bins[b].leaks) list.push_back(leak_layer(leak, width));
        const auto runs = cut_by_rate(std::move(bins[b].mechanisms));
        for (const auto& run : runs) {
            const auto check = &run == &runs.back() ? checks[b] : std::nullopt;
            if (check || !run.empty()) list.push_back(poisson_layer(run, check, width));
            if (check) pass_probability_bound *= 1 - list.back().fires * list.back().then_odd;
        }
    }
}

}  // namespace tusq
