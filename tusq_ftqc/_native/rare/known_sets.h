// Sets of faults that are known to fail, each planted with the probability (its faults' rates) / Z.
#pragma once

#include <algorithm>
#include <span>

#include "support/job.h"
#include "support/random.h"

namespace tusq {

class KnownSets {
   public:
    using Faults = std::vector<uint32_t>;

    KnownSets(std::vector<Faults> sets, std::span<const double> rates) : sets_(std::move(sets)) {
        std::ranges::sort(sets_);
        for (const Faults& set : sets_) {
            require(!set.empty() && std::ranges::adjacent_find(set, std::greater_equal{}) == set.end() &&
                        set.back() < rates.size(),
                    "Malformed set of faults.");
            double rate = 1;
            for (uint32_t fault : set) rate *= rates[fault];
            totals_.push_back(z_ += rate);
        }
        require(std::isnormal(z_), "These sets never occur.");
    }

    const Faults& draw(Rng& rng) const {
        return sets_[std::upper_bound(totals_.begin(), totals_.end() - 1, rng.uniform() * z_) - totals_.begin()];
    }

    // As for chains: the number of ways to find a set among the firings, over Z.
    double likelihood(std::span<const uint32_t> firings) const {
        double found = 0;
        for (uint32_t first : firings)
            for (const Faults& set : std::ranges::equal_range(sets_, first, {}, [](const Faults& s) { return s[0]; })) {
                double ways = 1;
                for (size_t i = 1; i < set.size() && ways; i++) ways *= double(std::ranges::count(firings, set[i]));
                found += ways;
            }
        return found / z_;
    }

   private:
    std::vector<Faults> sets_;
    std::vector<double> totals_;
    double z_ = 0;
};

}  // namespace tusq
