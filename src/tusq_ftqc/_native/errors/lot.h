// Shots that go through the tally's layers together.
#pragma once

#include "errors/groups.h"

namespace tusq {

// A part of a lot that one thread owns, so that it merges with no locks. A group's shard is the linear hash of its
// difference from the first row.
struct alignas(128) Shard {
    explicit Shard(size_t width) : resting(width), firing(width), firing_again(width) {}

    // Those that are through with the present layer, those about to fire in it, and those that will fire once more.
    GroupTable resting;
    GroupList firing;
    GroupTable firing_again;
    // If the last firing group has too many faults to take at once: how many of them it has been past.
    size_t faults_passed = 0;
};

struct Lot {
    Lot(size_t num_shards, size_t width) : shards(num_shards, Shard(width)) {}

    std::vector<Shard> shards;
    // The layers begun, and how often the firing groups have fired in the last of them.
    size_t layers_begun = 0, firings = 0;

    template <class Measure>
    size_t total(Measure measure) const {
        size_t sum = 0;
        for (const Shard& shard : shards) sum += measure(shard);
        return sum;
    }
    size_t num_resting() const {
        return total([](const Shard& shard) { return shard.resting.size(); });
    }
    size_t num_firing() const {
        return total([](const Shard& shard) { return shard.firing.size(); });
    }
    size_t size() const {
        return num_resting() + num_firing() + total([](const Shard& shard) { return shard.firing_again.size(); });
    }

    // Keeps half of the groups, and returns the half that has more shots.
    Lot halve() {
        const size_t width = shards[0].firing.width();
        Lot halves[2] = {Lot(shards.size(), width), Lot(shards.size(), width)};
        uint64_t shots[2] = {};
        bool odd_one_first = false;
        for (size_t s = 0; s < shards.size(); s++) {
            // Neighbours stay together, as they are the likeliest to merge.
            auto deal = [&](GroupList from, auto put) {
                const size_t middle = (from.size() + odd_one_first) / 2;
                odd_one_first ^= from.size() % 2;
                for (size_t g = 0; g < from.size(); g++) {
                    if (from.count(g)) put(halves[g >= middle].shards[s], from.row(g), from.count(g));
                    shots[g >= middle] += from.count(g);
                }
                return middle < from.size();
            };
            Shard whole = std::move(shards[s]);
            deal(std::move(whole.resting.groups), [](Shard& to, auto... group) { to.resting.add(group...); });
            deal(std::move(whole.firing_again.groups), [](Shard& to, auto... group) { to.firing_again.add(group...); });
            const bool has_last =
                deal(std::move(whole.firing), [](Shard& to, auto... group) { to.firing.append(group...); });
            halves[has_last].shards[s].faults_passed = whole.faults_passed;
        }
        for (Lot& half : halves) half.layers_begun = layers_begun, half.firings = firings;
        const bool lighter = shots[1] < shots[0];
        *this = std::move(halves[lighter]);
        return std::move(halves[!lighter]);
    }
};

}  // namespace tusq
