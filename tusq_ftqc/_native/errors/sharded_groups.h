// The groups that go through the tally's layers together, divided among the threads.
#pragma once

#include <utility>

#include "errors/groups.h"

namespace tusq {

// The groups that one thread owns, so that it merges them with no locks. A group's shard is the linear hash of its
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

struct ShardedGroups {
    ShardedGroups(size_t num_shards, size_t width) : shards(num_shards, Shard(width)) {}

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

    uint64_t num_shots() const {
        return total([](const Shard& shard) {
            return shard.resting.groups.total_shots() + shard.firing.total_shots() +
                   shard.firing_again.groups.total_shots();
        });
    }

    // These two give some groups away, to go through the remaining layers by themselves.
    ShardedGroups take_resting() {
        ShardedGroups other = emptied();
        for (size_t s = 0; s < shards.size(); s++) std::swap(shards[s].resting, other.shards[s].resting);
        return other;
    }

    ShardedGroups take_half() {
        ShardedGroups other = emptied();
        bool keeps_odd_one = false;
        // Neighbours stay together, as they are the likeliest to merge.
        auto second_half = [&](GroupList& list) {
            const size_t size = list.size(), middle = (size + keeps_odd_one) / 2;
            keeps_odd_one ^= size % 2;
            return std::exchange(list, list.part(0, middle)).part(middle, size);
        };
        for (size_t s = 0; s < shards.size(); s++) {
            Shard &from = shards[s], &to = other.shards[s];
            for (auto table : {&Shard::resting, &Shard::firing_again}) {
                to.*table = GroupTable(second_half((from.*table).groups));
                from.*table = GroupTable(std::move((from.*table).groups));
            }
            to.firing = second_half(from.firing);
            if (to.firing.size()) std::swap(from.faults_passed, to.faults_passed);
        }
        return other;
    }

   private:
    ShardedGroups emptied() const {
        ShardedGroups empty(shards.size(), shards[0].firing.width());
        empty.layers_begun = layers_begun;
        empty.firings = firings;
        return empty;
    }
};

}  // namespace tusq
