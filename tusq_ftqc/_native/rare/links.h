// What each fault offers to a path between an observable's two boundaries.
//
// A link is a step of such a path, from its tail on the side of boundary A to its head on the side of B.
#pragma once

#include <array>
#include <unordered_map>

#include "rare/distances.h"

namespace tusq {

// A way across some of a fault's detectors, which makes the wrong matching lighter by `gain` against the right one.
struct Offer {
    uint32_t tail, head;
    int gain;
    // How often the fault has the symptoms that make this offer.
    float share;
};

// The chains of one observable in one component of its graph.
struct Family {
    size_t observable;
    // Only links among the nodes of this component are kept.
    uint8_t component;
};

// The offers of all faults. Equal ones are pooled into a link.
class Links {
   public:
    // All links of one fault have the same place in a chain's order, so that no chain can use a fault twice.
    struct Place {
        uint32_t tail, head;
    };
    struct Link {
        uint32_t tail, head, place;
        int gain;
        bool operator==(const Link&) const = default;
        // It is a chain by itself.
        bool is_whole() const { return tail == kBoundary && head == kBoundary; }
    };
    struct Use {
        uint32_t link;
        float share;
    };

    Links(const Distances& distances_, std::span<const uint8_t> components, const Family& family)
        : distances(distances_),
          ends(distances_.boundaries[family.observable]),
          components_(components),
          family_(family) {}

    // Faults come in order: each with any number of calls to `offer`, and then one to `end_fault`.
    void offer(std::span<uint32_t> nodes, bool flips_observable, float share);
    // Only the best offers are kept, with their gains rounded down to a multiple of `coarseness`.
    void end_fault(double rate, size_t most_offers, int coarseness);
    void finish();

    int from_a(uint32_t tail) const { return tail == kBoundary ? 0 : ends.from_a[tail]; }
    int to_b(uint32_t head) const { return head == kBoundary ? 0 : ends.to_b[head]; }
    std::span<const Use> of_fault(uint32_t fault) const {
        return {uses_.data() + first_use_[fault], uses_.data() + first_use_[fault + 1]};
    }
    // One of the link's faults, by their rates, given a uniform number.
    uint32_t fault_of(uint32_t link, double uniform) const;

    const Distances& distances;
    const Boundaries& ends;
    std::vector<Link> list;
    std::vector<double> rates;
    std::vector<Place> places;

   private:
    struct Hash {
        size_t operator()(const Link& link) const {
            return mix_hash(mix_hash(link.tail, Word{link.place} << 32 | link.head), Word(link.gain));
        }
    };
    struct Member {
        uint32_t fault;
        // With the rates of those before it in the link.
        double total_rate;
    };

    std::span<const uint8_t> components_;
    Family family_;
    void match_subsets(std::span<const uint32_t> nodes);
    int distance_or_less(uint32_t a, uint32_t b) const;

    std::vector<Offer> offers_;
    std::vector<std::array<int, 2>> lightest_;
    std::unordered_map<Word, uint32_t> place_numbers_;
    std::unordered_map<Link, uint32_t, Hash> link_numbers_;
    std::vector<double> fault_rates_;
    std::vector<Use> uses_;
    std::vector<Member> members_;
    std::vector<size_t> first_use_{0}, first_member_;
};

}  // namespace tusq
