#include "rare/chains.h"

#include <cmath>
#include <numeric>
#include <utility>

namespace tusq {
namespace {

constexpr size_t kNumOrders = 4;
// Where the tilt of a mean score of 0 is looked for. It is 1/2 on a line of equal faults that the decoder knows.
constexpr PerTilt kTrialTilts{0.15, 0.3, 0.4, 0.5, 0.62, 0.8, 1.2, 2};
// The mean scores that are then aimed at, in standard deviations.
constexpr PerTilt kAims{-2.6, -1.6, -0.9, -0.3, 0.3, 1, 1.8, 2.8};
// Whole links have the highest scores, and would crowd out all other chains. They get at most this for each of those.
constexpr PerTilt kMostWhole{0.1, 0.1, 0.1, 0.15, 0.25, 0.5, 1, 3};

void add_product(PerTilt& sum, const PerTilt& a, const PerTilt& b) {
    for (size_t t = 0; t < kNumTilts; t++) sum[t] += a[t] * b[t];
}

// The next two loops are most of the time. Where the system can choose between copies as it loads, one uses AVX2.
#if defined(__x86_64__) && defined(__GLIBC__)
#define TUSQ_WIDE __attribute__((target_clones("avx2", "default")))
#else
#define TUSQ_WIDE
#endif
using FourTilts = double __attribute__((vector_size(32), aligned(8), may_alias));

TUSQ_WIDE void add_by_distance(PerTilt* __restrict sums, std::span<const uint16_t> distances,
                               const PerTilt* __restrict factors, const PerTilt value) {
    const FourTilts low = *reinterpret_cast<const FourTilts*>(&value[0]),
                    high = *reinterpret_cast<const FourTilts*>(&value[4]);
    for (uint16_t distance : distances) {
        FourTilts* sum = reinterpret_cast<FourTilts*>(sums++);
        const FourTilts* factor = reinterpret_cast<const FourTilts*>(factors + distance);
        sum[0] += factor[0] * low;
        sum[1] += factor[1] * high;
    }
}

TUSQ_WIDE void gather_by_distance(PerTilt& sum, const Distances::Window& near, std::span<const uint32_t> nodes,
                                  const PerTilt* factors, const PerTilt* values) {
    FourTilts *result = reinterpret_cast<FourTilts*>(&sum), low = result[0], high = result[1];
    for (uint32_t node : nodes) {
        const FourTilts *factor = reinterpret_cast<const FourTilts*>(factors + near.to(node)),
                        *value = reinterpret_cast<const FourTilts*>(values++);
        low += factor[0] * value[0];
        high += factor[1] * value[1];
    }
    result[0] = low, result[1] = high;
}

constexpr PerTilt kOnes{1, 1, 1, 1, 1, 1, 1, 1};

}  // namespace

Chains::Chains(Links links, const std::optional<PerTilt>& given_tilts, const Job& job) : links_(std::move(links)) {
    if (given_tilts) tilts = *given_tilts;
    if (links_.list.empty()) return;
    set_tilts(given_tilts ? tilts : central_tilts(job));
    for (size_t variant = 0; variant < kNumOrders; variant++) sum_backward(orders_.emplace_back(ordered(variant)), job);
}

PerTilt Chains::tilted(int score) const {
    PerTilt result;
    for (size_t t = 0; t < kNumTilts; t++) result[t] = score <= -kNoPath ? 0 : std::exp(tilts[t] * score);
    return result;
}

void Chains::set_tilts(const PerTilt& values) {
    tilts = values;
    for (auto* table : {&of_gain_, &of_distance_, &from_a_, &to_b_}) table->clear();
    int most_gain = 0;
    for (const Links::Link& link : links_.list) most_gain = std::max(most_gain, link.gain);
    for (int gain = 0; gain <= most_gain; gain++) of_gain_.push_back(tilted(gain));
    for (int distance = 0; distance < links_.distances.far; distance++) of_distance_.push_back(tilted(-distance));
    of_distance_.push_back({});
    for (size_t t = 0; t < kNumTilts; t++) {
        of_distance_by_tilt_[t].clear();
        for (const PerTilt& factors : of_distance_) of_distance_by_tilt_[t].push_back(factors[t]);
    }
    for (int distance : links_.ends.from_a) from_a_.push_back(tilted(-distance));
    for (int distance : links_.ends.to_b) to_b_.push_back(tilted(-distance));
}

// The mean score is the slope of log Z in the tilt, and its variance the curvature.
PerTilt Chains::central_tilts(const Job& job) {
    // The decoder's model may have another strength of noise than the circuit.
    double surprise = 0, gain = 0;
    for (size_t link = 0; link < links_.list.size(); link++) {
        const double rate = links_.rates[link];
        if (!links_.list[link].gain) continue;
        surprise += rate * std::log1p(1 / rate);
        gain += rate * links_.list[link].gain;
    }
    PerTilt trial, log_z, result;
    for (size_t t = 0; t < kNumTilts; t++)
        trial[t] = kTrialTilts[t] * (gain > 0 ? surprise / gain : links_.distances.unit);
    set_tilts(trial);
    Order order = ordered(0);
    sum_backward(order, job);
    for (size_t t = 0; t < kNumTilts; t++)
        log_z[t] = order.z[t] && order.linked_z[t] > 0 ? std::log(order.linked_z[t]) : 1000;

    const size_t lowest = std::ranges::min_element(log_z) - log_z.begin(),
                 at = std::clamp<size_t>(lowest, 1, kNumTilts - 2);
    auto slope = [&](size_t i) { return (log_z[i + 1] - log_z[i]) / (trial[i + 1] - trial[i]); };
    const double variance = 2 * (slope(at) - slope(at - 1)) / (trial[at + 1] - trial[at - 1]);
    double centre = trial[lowest];
    if (lowest == at && variance > 0) centre = (trial[at - 1] + trial[at]) / 2 - slope(at - 1) / variance;
    const double step = std::min(variance > 0 ? 1 / std::sqrt(variance) : centre, centre / 3);
    for (size_t t = 0; t < kNumTilts; t++) result[t] = centre + kAims[t] * step;
    return result;
}

Chains::Order Chains::ordered(size_t variant) const {
    auto progress = [&](uint32_t node, int at_boundary) {
        return node == kBoundary ? at_boundary : links_.ends.from_a[node] - links_.ends.to_b[node];
    };
    // Places that are about level come in the order of their detectors, or in the reverse.
    std::vector<std::tuple<double, double, uint32_t>> keys;
    for (const auto [tail, head] : links_.places) {
        const double middle = progress(tail, -links_.ends.length) + progress(head, links_.ends.length);
        const double detector = double(tail == kBoundary ? head : tail) + double(head == kBoundary ? tail : head);
        // The variants also differ in how wide a level is, and in where it begins.
        const double level_width = variant < 2 ? 1 : 2, level_offset = 0.25 * double(variant);
        const double level = std::floor(middle / links_.distances.usual_edge / level_width + level_offset);
        keys.emplace_back(level, variant % 2 ? -detector : detector, uint32_t(keys.size()));
    }
    std::ranges::sort(keys);
    Order order;
    order.rank_of_place.resize(keys.size());
    for (uint32_t rank = 0; rank < keys.size(); rank++) order.rank_of_place[std::get<2>(keys[rank])] = rank;
    auto rank_of = [&](uint32_t link) { return order.rank_of_place[links_.list[link].place]; };
    order.links.resize(links_.list.size());
    std::iota(order.links.begin(), order.links.end(), 0);
    std::ranges::stable_sort(order.links, {},
                             [&](uint32_t link) { return std::pair(rank_of(link), links_.list[link].tail); });
    for (uint32_t link : order.links) {
        order.tails.push_back(links_.list[link].tail);
        order.next.push_back(
            uint32_t(std::ranges::upper_bound(order.links, rank_of(link), {}, rank_of) - order.links.begin()));
    }
    return order;
}

void Chains::sum_backward(Order& order, const Job& job) const {
    const size_t size = order.links.size();
    for (size_t t = 0; t < kNumTilts; t++) order.onward[t].resize(size), order.starting[t].resize(size);
    // For each node, the sum over the ways to go on from it: straight to B, or through a link of a later place.
    std::vector<PerTilt> ways = to_b_;
    for (size_t end = size, begin; end; end = begin) {
        job.poll();
        for (begin = end; begin && order.next[begin - 1] == end; begin--) {
            const uint32_t number = order.links[begin - 1];
            const Links::Link& link = links_.list[number];
            const PerTilt& beyond = link.head == kBoundary ? kOnes : ways[link.head];
            for (size_t t = 0; t < kNumTilts; t++)
                order.onward[t][begin - 1] = links_.rates[number] * of_gain_[link.gain][t] * beyond[t];
        }
        PerTilt onward{};
        for (size_t at = begin; at < end && order.tails[at] != kBoundary; at++) {
            for (size_t t = 0; t < kNumTilts; t++) onward[t] += order.onward[t][at];
            // The links of one place that share a tail spread together.
            if (at + 1 < end && order.tails[at + 1] == order.tails[at]) continue;
            const Distances::Window& near = links_.distances.window(order.tails[at]);
            add_by_distance(&ways[near.first], std::span(near.distances).first(near.distances.size() - 1),
                            of_distance_.data(), std::exchange(onward, {}));
        }
    }
    for (size_t t = 0; t < kNumTilts; t++) {
        auto from_a = [&](size_t at) {
            return order.onward[t][at] * (order.tails[at] == kBoundary ? 1 : from_a_[order.tails[at]][t]);
        };
        auto is_whole = [&](size_t at) {
            return order.tails[at] == kBoundary && links_.list[order.links[at]].is_whole();
        };
        double &z = order.z[t], &linked = order.linked_z[t], whole = 0;
        for (size_t at = 0; at < size; at++) (is_whole(at) ? whole : linked) += from_a(at);
        const double most_whole = kMostWhole[t] * linked;
        order.damping[t] = linked > 0 && whole > most_whole ? most_whole / whole : 1;
        for (size_t at = 0; at < size; at++) {
            z += from_a(at) * (is_whole(at) ? order.damping[t] : 1);
            order.starting[t][at] = z;
        }
        // A tilt that is out of range plants nothing.
        if (!std::isnormal(z)) z = 0;
    }
}

void Chains::draw(size_t t, Rng& rng, std::vector<uint32_t>& faults) const {
    if (empty()) return;
    const Order& order = orders_[rng.below(orders_.size())];
    if (!order.z[t]) return;
    const std::vector<double>&starting = order.starting[t], &onward = order.onward[t];
    const double* factors = of_distance_by_tilt_[t].data();
    size_t at = std::ranges::lower_bound(starting, rng.uniform() * order.z[t]) - starting.begin();
    while (at < onward.size()) {
        const uint32_t number = order.links[at];
        const Links::Link& link = links_.list[number];
        faults.push_back(links_.fault_of(number, rng.uniform()));
        if (link.head == kBoundary) return;
        // The chain goes straight to B, or on to a later link. Each takes its share off a uniform draw.
        double left =
            rng.uniform() * onward[at] / (links_.rates[number] * of_gain_[link.gain][t]) - to_b_[link.head][t];
        if (left <= 0) return;
        // Most of the sum lies in the next few places. Whole blocks are passed first, as their sums need no branch.
        const Distances::Window& near = links_.distances.window(link.head);
        auto term = [&](size_t i) { return factors[near.to(order.tails[i])] * onward[i]; };
        for (at = order.next[at]; at + 8 <= onward.size(); at += 8) {
            const double sum = ((term(at) + term(at + 1)) + (term(at + 2) + term(at + 3))) +
                               ((term(at + 4) + term(at + 5)) + (term(at + 6) + term(at + 7)));
            if (sum >= left) break;
            left -= sum;
        }
        while (at < onward.size() && (left -= term(at)) > 0) at++;
    }
}

PerTilt Chains::likelihood(std::span<const uint32_t> faults) const {
    if (empty()) return kOnes;
    struct Held {
        uint32_t rank;
        Links::Use use;
    };
    std::vector<Held> held;
    for (uint32_t fault : faults)
        for (Links::Use use : links_.of_fault(fault)) held.push_back({0, use});
    // For each, the sum over the chains that end with it.
    std::vector<PerTilt> ending(held.size());
    std::vector<uint32_t> heads(held.size());
    PerTilt result{};
    for (const Order& order : orders_) {
        for (Held& each : held) each.rank = order.rank_of_place[links_.list[each.use.link].place];
        std::ranges::sort(held, {}, &Held::rank);
        PerTilt total{};
        for (size_t i = 0, before = 0; i < held.size(); i++) {
            const Links::Link& link = links_.list[held[i].use.link];
            PerTilt sum = link.is_whole() ? order.damping : link.tail == kBoundary ? kOnes : from_a_[link.tail];
            heads[i] = link.head;
            while (held[before].rank < held[i].rank) before++;
            if (link.tail != kBoundary)
                gather_by_distance(sum, links_.distances.window(link.tail), std::span(heads).first(before),
                                   of_distance_.data(), ending.data());
            for (size_t t = 0; t < kNumTilts; t++) ending[i][t] = sum[t] * of_gain_[link.gain][t] * held[i].use.share;
            add_product(total, ending[i], link.head == kBoundary ? kOnes : to_b_[link.head]);
        }
        for (size_t t = 0; t < kNumTilts; t++)
            result[t] += (order.z[t] ? total[t] / order.z[t] : 1) / double(orders_.size());
    }
    return result;
}

}  // namespace tusq
