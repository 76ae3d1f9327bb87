// A circuit's randomness apart from its amplitudes, as bit vectors that are XORed into each shot.
#pragma once

#include <unordered_map>

#include "compile/bit_map.h"
#include "support/job.h"

namespace tusq {

constexpr uint64_t kCasesASite = 32;

// The labels and weights of the physical faults that have merged into one.
using Origins = std::vector<std::pair<uint64_t, double>>;

struct Fault {
    SparseBits effect;
    double weight;
    // Which noise operation it is, counting from 0, times kCasesASite, plus the mask of its case.
    uint64_t label = 0;
    // Only if they were asked for.
    Origins origins = {};
};

// With the trigger's probability, its effect happens, and then each coin's with probability 1/2.
struct Leak {
    Fault trigger;
    std::vector<SparseBits> coins;
};

// Adds up the weights of faults with equal effects, and drops those with none. The heaviest gives the label.
class FaultMerger {
   public:
    void add(const SparseBits& effect, double weight, uint64_t label, const Origins& origins = {});
    size_t bytes() const { return bytes_; }
    std::vector<Fault> take();

   private:
    struct Entry {
        size_t order;
        double weight, heaviest;
        uint64_t label;
        Origins origins;
    };
    std::unordered_map<SparseBits, Entry, SparseBits::Hash> entries_;
    size_t bytes_ = 0;
};

// Keeps a basis of the coins' effects: XOR of fair coins is uniform on their span, whichever basis spans it.
class CoinBasis {
   public:
    void add(SparseBits effect);
    size_t bytes() const { return bytes_; }
    std::vector<SparseBits> take() { return std::move(basis_); }

   private:
    std::unordered_map<size_t, size_t> by_lowest_bit_;
    std::vector<SparseBits> basis_;
    size_t bytes_ = 0;
};

struct Faults {
    // Independent Poisson processes, weighted by rate. Two firings cancel.
    std::vector<Fault> mechanisms;
    // In each channel at most one case happens. They are weighted by probability.
    std::vector<std::vector<Fault>> channels;
    // Each happens with probability 1/2.
    std::vector<SparseBits> coins;
    std::vector<Leak> leaks;

    template <class Visit>
    void for_each_effect(Visit visit) const {
        for (const Fault& fault : mechanisms) visit(fault.effect);
        for (const auto& channel : channels)
            for (const Fault& fault : channel) visit(fault.effect);
        for (const SparseBits& coin : coins) visit(coin);
        for (const Leak& leak : leaks) {
            visit(leak.trigger.effect);
            for (const SparseBits& coin : leak.coins) visit(coin);
        }
    }
};

// The same faults seen through a map, with more coins that are already mapped.
Faults mapped(Faults faults, BitMap& map, const std::vector<SparseBits>& more_coins, const Job& job);

}  // namespace tusq
