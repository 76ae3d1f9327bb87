// Chains of links from boundary A to boundary B: drawing one, and summing over those that a shot holds.
//
// A chain's score is its links' gains less the distances between them, which is about the shot's signed gap. A chain
// is drawn with probability (its links' rates) * exp(tilt * score) / Z. Faults fire as Poisson processes, so adding
// such a chain to an ordinary shot makes any shot likelier by exactly the sum of exp(tilt * score) / Z over the chains
// among its firings (Mecke's formula).
#pragma once

#include <optional>

#include "rare/links.h"
#include "support/random.h"

namespace tusq {

// A higher tilt favours chains with higher scores. The sums for all tilts are computed together.
constexpr size_t kNumTilts = 8;
using PerTilt = std::array<double, kNumTilts>;

class Chains {
   public:
    // With no tilts given, it chooses those whose usual scores lie on both sides of 0.
    Chains(Links links, const std::optional<PerTilt>& given_tilts, const Job& job);

    bool empty() const { return orders_.empty(); }
    // Appends the faults of one chain, drawn with tilt number t.
    void draw(size_t t, Rng& rng, std::vector<uint32_t>& faults) const;
    // How much likelier planting makes a shot with these firings.
    PerTilt likelihood(std::span<const uint32_t> faults) const;

    // For each unit of distance.
    PerTilt tilts{};

   private:
    // A chain's places rise. One order alone would miss the chains that go sideways or back in it.
    struct Order {
        std::vector<uint32_t> rank_of_place;
        // The links by rank, with their tails, and where those of a higher rank begin.
        std::vector<uint32_t> links, tails, next;
        // For each link: the sum over the chains that go on from it, and the running sum over those that start with it.
        std::array<std::vector<double>, kNumTilts> onward, starting;
        // The sum over all chains, and over those that are not one whole link. A whole link counts `damping` times.
        PerTilt z{}, linked_z{}, damping{};
    };

    void set_tilts(const PerTilt& values);
    PerTilt central_tilts(const Job& job);
    Order ordered(size_t variant) const;
    void sum_backward(Order& order, const Job& job) const;
    PerTilt tilted(int score) const;

    const Links links_;
    // exp(tilt * score) for each link's gain, and for minus each distance between nodes or to a boundary.
    std::vector<PerTilt> of_gain_, of_distance_, from_a_, to_b_;
    std::array<std::vector<double>, kNumTilts> of_distance_by_tilt_;
    std::vector<Order> orders_;
};

}  // namespace tusq
