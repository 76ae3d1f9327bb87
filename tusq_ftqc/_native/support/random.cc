#include "support/random.h"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace tusq {
namespace {

// ln(k!) minus Stirling's formula, for k >= 1.
double stirling_error(double k) {
    static const std::array<double, 32> table = [] {
        std::array<double, 32> errors{};
        double log_factorial = 0;
        for (size_t i = 1; i < errors.size(); i++) {
            const double x = double(i);
            log_factorial += std::log(x);
            errors[i] = log_factorial - (x + 0.5) * std::log(x) + x - 0.5 * std::log(2 * std::numbers::pi);
        }
        return errors;
    }();
    if (k < double(table.size())) return table[size_t(k)];
    const double r = 1 / (k * k);
    return (1.0 / 12 - r * (1.0 / 360 - r * (1.0 / 1260 - r / 1680))) / k;
}

// k ln(k / mean) + mean - k at k = mean + excess, without the cancellation that ruins it for a large mean.
double deviance(double mean, double excess) {
    const double v = excess / (2 * mean + excess);
    if (std::abs(v) >= 0.1) return (mean + excess) * std::log1p(excess / mean) - excess;
    double sum = excess * v, power = 2 * (mean + excess) * v;
    for (int odd = 3;; odd += 2) {
        power *= v * v;
        const double next = sum + power / odd;
        if (next == sum) return sum;
        sum = next;
    }
}

// The log of the binomial probability of k = n p + excess, in Loader's saddle-point form.
double log_probability(uint64_t n, double p, uint64_t k, double excess) {
    const double all = double(n), hits = double(k), misses = double(n - k);
    if (k == 0) return all * std::log1p(-p);
    if (k == n) return all * std::log(p);
    return stirling_error(all) - stirling_error(hits) - stirling_error(misses) - deviance(all * p, excess) -
           deviance(all * (1 - p), -excess) + 0.5 * std::log(all / (2 * std::numbers::pi * hits * misses));
}

// Hörmann's transformed rejection (BTRS), for n p >= 10. Candidates are integer offsets from the mean, so counts
// beyond 2^53 keep their low bits.
uint64_t binomial_by_rejection(Rng& rng, uint64_t n, double p) {
    const double mean = double(n) * p, deviation = std::sqrt(mean * (1 - p));
    const uint64_t base = uint64_t(mean);
    const double fraction = mean - double(base);
    const double b = 1.15 + 2.53 * deviation, a = -0.0873 + 0.0248 * b + 0.01 * p;
    for (;;) {
        const double u = rng.uniform() - 0.5, v = rng.uniform(), margin = 0.5 - std::abs(u);
        const double offset = std::floor((2 * a / margin + b) * u + fraction + 0.5);
        if (!(offset >= -double(base) && offset <= double(n - base))) continue;
        const uint64_t k = base + uint64_t(int64_t(offset));
        if (k > n) continue;
        if (margin >= 0.07 && v <= 0.92 - 4.2 / b) return k;
        const uint64_t to_mode = uint64_t(fraction + p);
        const double envelope = v * (2.83 + 5.1 / b) * deviation / (a / (margin * margin) + b);
        if (std::log(envelope) <= log_probability(n, p, k, offset - fraction) -
                                      log_probability(n, p, base + to_mode, double(to_mode) - fraction))
            return k;
    }
}

// For n p < 10. Zero takes the top of the unit interval, which leaves the fine end to the rare counts.
uint64_t binomial_by_inversion(Rng& rng, uint64_t n, double p) {
    for (;;) {
        double u = rng.uniform();
        if (u >= double(n) * p) return 0;
        const double log_none = double(n) * std::log1p(-p), some = -std::expm1(log_none), odds = p / (1 - p);
        if (u >= some) return 0;
        double mass = some < 0.5 ? 1 - some : std::exp(log_none);
        for (uint64_t k = 1; k <= n && mass > 0; k++) {
            mass *= odds * double(n - k + 1) / double(k);
            if (u < mass) return k;
            u -= mass;
        }
        // Rounding left u beyond the last mass: draw again.
    }
}

}  // namespace

uint64_t Rng::round(double mean, uint64_t most) {
    const uint64_t rounded = std::min(uint64_t(mean + 0.5), most);
    // The second term allows for the floating-point error of the mean itself.
    *misplaced_ += std::abs(double(rounded) - mean) + mean * 1e-14;
    return rounded;
}

Rng Rng::fork() {
    if (ledger_) return Rng(*ledger_);
    std::array<uint64_t, 4> state;
    for (uint64_t& word : state) {
        // SplitMix64's finalizer breaks the linear relation to this stream.
        word = next();
        word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9ull;
        word = (word ^ (word >> 27)) * 0x94D049BB133111EBull;
        word ^= word >> 31;
    }
    Rng forked(state);
    forked.keeps_step = keeps_step;
    return forked;
}

uint64_t binomial(Rng& rng, uint64_t n, double p) {
    if (!(p > 0)) return 0;
    if (p >= 1) return n;
    if (rng.rounds()) return rng.round(double(n) * p, n);
    if (n <= 12) {
        uint64_t hits = 0;
        while (n--) hits += rng.uniform() < p;
        return hits;
    }
    if (p > 0.5) return n - binomial(rng, n, 1 - p);
    return double(n) * p < 10 ? binomial_by_inversion(rng, n, p) : binomial_by_rejection(rng, n, p);
}

// The two laws differ by less than mean / 2^62 in total variation, which is below rounding.
uint64_t poisson(Rng& rng, double mean) { return binomial(rng, kMaxShots, mean / double(kMaxShots)); }

Hits::Hits(Rng& rng, double p) : rng_(rng), p_(p), mean_gap_(p >= 1 ? 0 : -1 / std::log1p(-p)) {
    // Each hit costs a logarithm, so skipping serves only groups that expect few.
    largest_skipped_ = p > 0.2 || rng.rounds() ? 0 : p * double(kMaxShots) <= 2 ? kMaxShots : uint64_t(2 / p);
    misses_ahead_ = largest_skipped_ ? draw_gap() : 0;
}

uint64_t Hits::draw_gap() {
    if (!(p_ > 0)) return 2 * kMaxShots;
    const double gap = -std::log1p(-rng_.uniform()) * mean_gap_;
    return gap < 2 * double(kMaxShots) ? uint64_t(gap) : 2 * kMaxShots;
}

uint64_t Hits::count_hits(uint64_t n) {
    if (n > largest_skipped_) return binomial(rng_, n, p_);
    uint64_t hits = 0;
    for (; n > misses_ahead_; hits++) {
        n -= misses_ahead_ + 1;
        misses_ahead_ = draw_gap();
    }
    misses_ahead_ -= n;
    return hits;
}

Choice::Choice(std::span<const double> weights) {
    const uint32_t n = uint32_t(weights.size());
    for (uint32_t i = 0; i < n; i++) shares_.emplace_back(i, weights[i]);
    std::ranges::stable_sort(shares_, {}, &std::pair<uint32_t, double>::second);
    long double total = 0;
    for (uint32_t i = n; i--;) {
        total += shares_[i].second;
        shares_[i].second = double(shares_[i].second / total);
    }

    std::vector<long double> fill(n);
    std::vector<uint32_t> light, heavy;
    for (uint32_t i = 0; i < n; i++) {
        cells_.push_back({UINT64_MAX, i});
        fill[i] = weights[i] / total * n;
        (fill[i] < 1 ? light : heavy).push_back(i);
    }
    while (!light.empty() && !heavy.empty()) {
        const uint32_t taker = light.back(), giver = heavy.back();
        light.pop_back();
        cells_[taker] = {uint64_t(std::max(fill[taker], 0.0L) * 0x1p64L), giver};
        fill[giver] -= 1 - fill[taker];
        if (fill[giver] < 1) {
            heavy.pop_back();
            light.push_back(giver);
        }
    }
}

void Choice::share_out(Rng& rng, uint64_t n, std::vector<uint64_t>& counts) const {
    counts.assign(size(), 0);
    // A binomial draw costs about as much as this many single draws.
    if (n <= 16 * (size() - 1) && !rng.rounds()) {
        while (n--) counts[draw(rng)]++;
        return;
    }
    for (auto [index, share] : shares_) n -= counts[index] = binomial(rng, n, share);
}

}  // namespace tusq
