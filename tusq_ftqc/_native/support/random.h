// Random numbers, and draws that stay exact for huge counts and tiny probabilities.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <deque>
#include <span>
#include <vector>

namespace tusq {

constexpr uint64_t kMaxShots = uint64_t{1} << 62;

// Adds up how many shots rounding has put in the wrong place. Each stream has an entry, so that threads share none.
class RoundingLedger {
   public:
    double* open_entry() { return &entries_.emplace_back().misplaced; }
    double misplaced() const {
        double total = 0;
        for (const Entry& entry : entries_) total += entry.misplaced;
        return total;
    }

   private:
    struct alignas(128) Entry {
        double misplaced = 0;
    };
    std::deque<Entry> entries_;
};

// xoshiro256++ (Blackman and Vigna).
class Rng {
   public:
    explicit Rng(const std::array<uint64_t, 4>& state) : s_(state) {}

    // A stream whose binomial draws are their means, rounded. Shots then stand for probability, and every count
    // that the tally and the walker give is within the ledger's total of its exact expectation.
    explicit Rng(RoundingLedger& ledger) : s_{1, 2, 3, 4}, ledger_(&ledger), misplaced_(ledger.open_entry()) {}
    bool rounds() const { return ledger_; }
    uint64_t round(double mean, uint64_t most);

    uint64_t next() {
        const uint64_t result = std::rotl(s_[0] + s_[3], 23) + s_[0], carried = s_[1] << 17;
        s_[2] ^= s_[0];
        s_[3] ^= s_[1];
        s_[1] ^= s_[2];
        s_[0] ^= s_[3];
        s_[2] ^= carried;
        s_[3] = std::rotl(s_[3], 45);
        return result;
    }

    // In (0, 1), with a finer grid near 0, so that `uniform() < p` is right for tiny p.
    double uniform() {
        for (double grid = 0x1p-52;; grid *= 0x1p-12)
            if (const uint64_t bits = next(); bits >> 52) [[likely]]
                return (double(int64_t(bits >> 12)) + 0.5) * grid;
    }

    // Uniform below n, to within n / 2^64.
    uint64_t below(uint64_t n) { return uint64_t((__uint128_t(next()) * n) >> 64); }

    // An independent stream, for one task.
    Rng fork();

    // Asks the walk to use up a number for a certain outcome too. Two shots with equal streams and nearly equal faults
    // then get the same number at each measurement.
    bool keeps_step = false;

   private:
    std::array<uint64_t, 4> s_;
    RoundingLedger* ledger_ = nullptr;
    double* misplaced_ = nullptr;
};

// For n up to kMaxShots.
uint64_t binomial(Rng& rng, uint64_t n, double p);
uint64_t poisson(Rng& rng, double mean);

// Binomial draws for many groups at one probability. It keeps the distance to the next hit, so a small group that
// has none costs one subtraction.
class Hits {
   public:
    Hits(Rng& rng, double p);

    uint64_t among(uint64_t n) {
        if (n <= misses_ahead_ && n <= largest_skipped_) {
            misses_ahead_ -= n;
            return 0;
        }
        return count_hits(n);
    }

    // The number of misses before a hit, from a fresh start; at most 2 * kMaxShots.
    uint64_t draw_gap();

   private:
    uint64_t count_hits(uint64_t n);

    Rng& rng_;
    double p_, mean_gap_;
    uint64_t largest_skipped_, misses_ahead_;
};

// A choice among weighted alternatives, for one shot or for many.
class Choice {
   public:
    Choice() = default;
    explicit Choice(std::span<const double> weights);

    size_t size() const { return cells_.size(); }

    // Walker's alias method.
    uint32_t draw(Rng& rng) const { return choose(rng.next()); }
    uint32_t choose(uint64_t uniform_bits) const {
        const __uint128_t scaled = __uint128_t(uniform_bits) * cells_.size();
        const uint32_t index = uint32_t(scaled >> 64);
        const Cell& cell = cells_[index];
        const uint32_t keep = -uint32_t(uint64_t(scaled) < cell.threshold);
        return (index & keep) | (cell.alias & ~keep);
    }

    // A multinomial draw: counts[i] of the n shots take alternative i.
    void share_out(Rng& rng, uint64_t n, std::vector<uint64_t>& counts) const;
    // The same draw, one alternative at a time. Given that n shots took none of the first `passed` in some fixed
    // order, this gives the next alternative and how many take it.
    std::pair<uint32_t, uint64_t> share_next(Rng& rng, uint64_t n, size_t passed) const {
        return {shares_[passed].first, binomial(rng, n, shares_[passed].second)};
    }

   private:
    struct Cell {
        uint64_t threshold;
        uint32_t alias;
    };
    std::vector<Cell> cells_;
    // Alternatives from lightest to heaviest, each with its share of those not yet passed. In this order a share
    // is at most 1/2, so none loses precision by lying near 1.
    std::vector<std::pair<uint32_t, double>> shares_;
};

}  // namespace tusq
