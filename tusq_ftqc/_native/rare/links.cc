#include "rare/links.h"

#include <numeric>

namespace tusq {
namespace {

// Matching them takes time exponential in their number. A fault with more offers nothing.
constexpr size_t kMostSymptoms = 10;

}  // namespace

// lightest_[s][p]: the lightest matching of a subset s that ends on boundary A a number of times with parity p.
void Links::match_subsets(std::span<const uint32_t> nodes) {
    lightest_.resize(size_t{1} << nodes.size());
    lightest_[0] = {0, ends.length};
    for (size_t subset = 1; subset < lightest_.size(); subset++) {
        const uint32_t node = nodes[std::countr_zero(subset)];
        const size_t rest = subset & (subset - 1);
        for (bool odd : {false, true}) {
            int best = std::min(lightest_[rest][odd] + ends.to_b[node], lightest_[rest][!odd] + ends.from_a[node]);
            for (size_t others = rest; others; others &= others - 1) {
                const int partner = std::countr_zero(others);
                const size_t without_partner = rest ^ (size_t{1} << partner);
                best = std::min(best, lightest_[without_partner][odd] + distance_or_less(node, nodes[partner]));
            }
            lightest_[subset][odd] = std::min(best, kNoPath);
        }
    }
}

void Links::offer(std::span<uint32_t> all_nodes, bool flips_observable, float share) {
    const std::span<const uint32_t> elsewhere =
        std::ranges::partition(all_nodes, [&](uint32_t node) { return components_[node] == family_.component; });
    const std::span<const uint32_t> nodes = all_nodes.first(all_nodes.size() - elsewhere.size());
    if (std::max(nodes.size(), elsewhere.size()) > kMostSymptoms) return;
    // The other components are taken to be matched in their lightest way.
    match_subsets(elsewhere);
    const bool odd = flips_observable != (lightest_.back()[1] < lightest_.back()[0]);
    // No gap is wider than theirs, so a fault that leaves them in doubt must not pass for a silent failure here.
    const int margin = std::abs(lightest_.back()[1] - lightest_.back()[0]);
    const bool is_in_doubt = margin < ends.length;
    match_subsets(nodes);

    const size_t all = lightest_.size() - 1;
    int best_score = -kNoPath;
    auto add = [&](uint32_t tail, uint32_t head, int cost_without) {
        int gain = std::min(lightest_[all][odd] - cost_without, ends.length);
        if (is_in_doubt) gain = std::min(gain, margin + from_a(tail) + to_b(head));
        if (gain <= 0) return;
        offers_.push_back({tail, head, gain, share});
        // Of the chain that has only this link.
        best_score = std::max(best_score, gain - from_a(tail) - to_b(head));
    };
    for (size_t i = 0; i < nodes.size(); i++) {
        const size_t rest = all ^ (size_t{1} << i);
        add(kBoundary, nodes[i], lightest_[rest][!odd]);
        add(nodes[i], kBoundary, lightest_[rest][odd]);
        for (size_t j = 0; j < nodes.size(); j++)
            if (j != i) add(nodes[i], nodes[j], lightest_[rest ^ (size_t{1} << j)][odd]);
    }

    // A fault that fails by itself is a whole chain, if no link of it says so.
    const int own_score = lightest_[all][odd] - lightest_[all][!odd];
    if (lightest_[all][odd] == kNoPath || own_score > best_score + distances.usual_edge / 2)
        add(kBoundary, kBoundary, lightest_[all][!odd]);
}

int Links::distance_or_less(uint32_t a, uint32_t b) const {
    if (const int length = distances.window(a).to(b); length < distances.far) return length;
    if (components_[a] != components_[b]) return kNoPath;
    return std::max({distances.far, std::abs(ends.from_a[a] - ends.from_a[b]), std::abs(ends.to_b[a] - ends.to_b[b])});
}

void Links::end_fault(double rate, size_t most_offers, int coarseness) {
    auto shortfall = [&](const Offer& offer) { return from_a(offer.tail) + to_b(offer.head) - offer.gain; };
    std::erase_if(offers_, [&](const Offer& offer) { return from_a(offer.tail) + to_b(offer.head) >= kNoPath; });
    std::ranges::sort(offers_, {}, [&](const Offer& offer) {
        return std::tuple(shortfall(offer), offer.tail, offer.head, offer.share);
    });
    if (offers_.size() > most_offers) offers_.resize(most_offers);
    if (!offers_.empty()) {
        // A whole chain needs no place of its own.
        const bool is_whole = offers_[0].tail == kBoundary && offers_[0].head == kBoundary;
        const Offer& best = offers_[is_whole && offers_.size() > 1 ? 1 : 0];
        const Word both_ends = (Word{best.tail} << 32) | best.head;
        const auto [place, is_new] = place_numbers_.try_emplace(both_ends, places.size());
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
        for (const Use& use : of_fault(fault)) {
            rates[use.link] += fault_rates_[fault] * use.share;
            members_[next[use.link]++] = {fault, rates[use.link]};
        }
    place_numbers_ = {};
    link_numbers_ = {};
    fault_rates_ = {};
}

uint32_t Links::fault_of(uint32_t link, double uniform) const {
    const Member *first = &members_[first_member_[link]], *last = &members_[first_member_[link + 1] - 1];
    return std::ranges::upper_bound(first, last, uniform * rates[link], {}, &Member::total_rate)->fault;
}

}  // namespace tusq
