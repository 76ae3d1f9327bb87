#include "rare/links.h"

#include <numeric>

namespace tusq {
namespace {

// Matching them takes time exponential in their number. A fault with more offers nothing.
constexpr size_t kMostSymptoms = 10;

}  // namespace

void Links::offer(std::span<const uint32_t> nodes, bool flips_observable, float share, bool is_erased) {
    if (nodes.size() > kMostSymptoms) return;
    // lightest_[s][p]: the lightest matching of a subset s that ends on boundary A a number of times with parity p.
    const size_t all = (size_t{1} << nodes.size()) - 1;
    lightest_.resize(all + 1);
    lightest_[0] = {0, ends.length};
    for (size_t subset = 1; subset <= all; subset++) {
        const uint32_t node = nodes[std::countr_zero(subset)];
        const size_t rest = subset & (subset - 1);
        for (bool odd : {false, true}) {
            int best = std::min(lightest_[rest][odd] + ends.to_b[node], lightest_[rest][!odd] + ends.from_a[node]);
            for (size_t others = rest; others; others &= others - 1)
                if (const int length = distances.window(node).to(nodes[std::countr_zero(others)]);
                    length < distances.far)
                    best = std::min(best, lightest_[rest ^ (others & -others)][odd] + length);
            lightest_[subset][odd] = std::min(best, kNoPath);
        }
    }

    const bool odd = flips_observable;
    auto add = [&](uint32_t tail, uint32_t head, int cost_without) {
        // An erased edge costs a decoder that sees the herald nothing, in either matching.
        if (const int gain = std::min(lightest_[all][odd] - cost_without, ends.length); gain > 0)
            offers_.push_back({tail, head, is_erased ? 0 : gain, share});
    };
    if (nodes.empty() || lightest_[all][odd] == kNoPath) add(kBoundary, kBoundary, lightest_[all][!odd]);
    for (size_t i = 0; i < nodes.size(); i++) {
        if (sectors_[nodes[i]] != sector_) continue;
        const size_t rest = all ^ size_t{1} << i;
        add(kBoundary, nodes[i], lightest_[rest][!odd]);
        add(nodes[i], kBoundary, lightest_[rest][odd]);
        for (size_t j = 0; j < nodes.size(); j++)
            if (j != i && sectors_[nodes[j]] == sector_) add(nodes[i], nodes[j], lightest_[rest ^ size_t{1} << j][odd]);
    }
}

void Links::end_fault(double rate, size_t most_offers, int coarseness) {
    auto shortfall = [&](const Offer& offer) { return from_a(offer.tail) + to_b(offer.head) - offer.gain; };
    std::erase_if(offers_, [&](const Offer& offer) { return from_a(offer.tail) + to_b(offer.head) >= kNoPath; });
    std::ranges::sort(offers_, {}, [&](const Offer& offer) {
        return std::tuple(shortfall(offer), offer.tail, offer.head, offer.share);
    });
    if (offers_.size() > most_offers) offers_.resize(most_offers);
    if (!offers_.empty()) {
        const Offer& best = offers_[0];
        const auto [place, is_new] = place_numbers_.try_emplace(Word{best.tail} << 32 | best.head, places.size());
        if (is_new) places.push_back({best.tail, best.head});
        for (const Offer& offer : offers_) {
            const Link link{offer.tail, offer.head, place->second, offer.gain - offer.gain % coarseness};
            const auto [number, is_first] = link_numbers_.try_emplace(link, list.size());
            if (is_first) list.push_back(link);
            uses_.push_back({number->second, offer.share});
        }
    }
    offers_.clear();
    fault_rates_.push_back(rate);
    first_use_.push_back(uses_.size());
}

void Links::finish() {
    first_member_.assign(list.size() + 1, 0);
    for (const Use& use : uses_) first_member_[use.link + 1]++;
    std::partial_sum(first_member_.begin(), first_member_.end(), first_member_.begin());
    std::vector<size_t> next = first_member_;
    members_.resize(uses_.size());
    rates.assign(list.size(), 0);
    for (uint32_t fault = 0; fault < fault_rates_.size(); fault++)
        for (const Use& use : of_fault(fault))
            members_[next[use.link]++] = {fault, rates[use.link] += fault_rates_[fault] * use.share};
    place_numbers_ = {};
    link_numbers_ = {};
    fault_rates_ = {};
}

uint32_t Links::fault_of(uint32_t link, double uniform) const {
    const Member *first = &members_[first_member_[link]], *last = &members_[first_member_[link + 1] - 1];
    return std::ranges::upper_bound(first, last, uniform * rates[link], {}, &Member::total_rate)->fault;
}

}  // namespace tusq
