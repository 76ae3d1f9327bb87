#include "rare/stages.h"

#include <cmath>
#include <map>
#include <numeric>
#include <set>

namespace tusq {
namespace {

// A stage is tallied if computing its outcomes would hold more rows than this at once.
constexpr size_t kMostExactRows = 4096;

// Takes one channel at a time into the distribution of rows, and drops those that fail a check as soon as no later
// channel can mend it.
std::optional<std::vector<Fault>> exact_outcomes(const Faults& faults, const SparseBits& constant, size_t first_check,
                                                 const Job& job) {
    if (!faults.leaks.empty()) return std::nullopt;
    std::vector<std::vector<Fault>> channels = faults.channels;
    for (const Fault& fault : faults.mechanisms)
        channels.push_back({{fault.effect, -std::expm1(-2 * fault.weight) / 2}});
    for (const SparseBits& coin : faults.coins) channels.push_back({{coin, 0.5}});
    auto checks_of = [&](const SparseBits& effect) { return effect.without(effect.below(first_check)); };
    auto checks_of_any = [&](const std::vector<Fault>& cases) {
        SparseBits checks;
        for (const Fault& fault : cases) checks = checks | checks_of(fault.effect);
        return checks;
    };
    std::ranges::stable_sort(channels, {}, [&](const std::vector<Fault>& cases) {
        const SparseBits checks = checks_of_any(cases);
        return checks.empty() ? kMaxBits : checks.lowest();
    });
    // For each channel, the checks that it is the last to flip.
    std::vector<SparseBits> closed(channels.size());
    SparseBits flipped_later;
    for (size_t at = channels.size(); at--;) {
        closed[at] = checks_of_any(channels[at]).without(flipped_later);
        flipped_later = flipped_later | closed[at];
    }
    if (!checks_of(constant).without(flipped_later).empty()) return std::vector<Fault>{};

    std::vector<Fault> rows{{constant, 1}};
    for (size_t at = 0; at < channels.size(); at++) {
        job.poll();
        double nothing = 1;
        for (const Fault& fault : channels[at]) nothing -= fault.weight;
        channels[at].push_back({{}, nothing});
        std::unordered_map<SparseBits, size_t, SparseBits::Hash> places;
        std::vector<Fault> next;
        for (const Fault& row : rows)
            for (const Fault& fault : channels[at]) {
                SparseBits sum;
                sum.assign_xor(row.effect, fault.effect);
                if (sum.intersects(closed[at]) || !(row.weight * fault.weight > 0)) continue;
                const auto [place, is_new] = places.try_emplace(sum, next.size());
                if (is_new) next.push_back({std::move(sum), 0});
                next[place->second].weight += row.weight * fault.weight;
            }
        if (next.size() > kMostExactRows) return std::nullopt;
        rows = std::move(next);
    }
    return rows;
}

}  // namespace

Stage::Stage(const Segment& whole, Faults faults, SparseBits constant, bool has_steps, const Job& job) {
    if (has_steps) segment_.steps = whole.steps;
    segment_.first_output = has_steps ? whole.first_output : 0;
    std::vector<int64_t> places(whole.first_check() + whole.num_checks, -1);
    auto use = [&](const SparseBits& effect) { effect.for_each_bit([&](size_t bit) { places[bit] = 0; }); };
    faults.for_each_effect(use);
    use(constant);
    std::fill_n(places.begin(), segment_.first_output, 0);
    for (const Step& step : segment_.steps)
        for (const Term& term : step.terms) {
            use(term.effect);
            // A probe's effect is the sign of its value, whose other 63 bits come just before.
            if (step.kind == StepKind::kProbe && term.angle) std::fill_n(&places[term.effect.lowest() - 63], 63, 0);
        }
    int64_t next = 0;
    for (size_t bit = 0; bit < places.size(); bit++) {
        if (places[bit] < 0) continue;
        places[bit] = next++;
        if (bit >= segment_.first_output && bit < whole.first_check()) outputs_.push_back(bit);
    }
    segment_.num_outputs = outputs_.size();
    segment_.num_checks = size_t(next) - segment_.first_check();

    BitMap narrowing(0, places);
    segment_.constant = narrowing.image(constant);
    for (Step& step : segment_.steps)
        for (Term& term : step.terms) term.effect = narrowing.image(term.effect);
    layers_.emplace(segment_, mapped(std::move(faults), narrowing, {}, job), job);
}

Stage::Outcomes Stage::draw(uint64_t shots, const Backend& backend, const RunOptions& options, Rng& rng,
                            Job& job) const {
    const Counts counts = count(segment_, *layers_, backend, shots, true, options, rng, job);
    const GroupList& rows = counts.histogram.groups;
    Outcomes outcomes{std::vector<Fault>(rows.size()), double(counts.kept),
                      counts.nominal_seconds + 3e-6 * double(rows.size())};
    for (size_t r = 0; r < rows.size(); r++) {
        job.poll();
        outcomes.cases[r].weight = double(rows.count(r));
        for (size_t w = 0; w < rows.width(); w++)
            for (Word rest = rows.row(r)[w]; rest; rest &= rest - 1)
                outcomes.cases[r].effect.flip(outputs_[64 * w + std::countr_zero(rest)]);
    }
    return outcomes;
}

StagedFaults::StagedFaults(const Segment& segment, Faults faults, const Job& job)
    : has_walked(std::ranges::count(segment.steps, StepKind::kForce, &Step::kind)) {
    // Union and find, over the checks and then the walk.
    const size_t the_walk = segment.num_checks;
    std::vector<size_t> parent(the_walk + 1);
    std::iota(parent.begin(), parent.end(), 0);
    auto root = [&](size_t part) {
        while (parent[part] != part) {
            parent[part] = parent[parent[part]];
            part = parent[part];
        }
        return part;
    };
    auto part_of_bit = [&](size_t bit) -> std::optional<size_t> {
        if (bit >= segment.first_check()) return bit - segment.first_check();
        return has_walked && bit < segment.first_output ? std::optional(the_walk) : std::nullopt;
    };
    // Joins all that these faults touch, and returns the root of that.
    auto join = [&](std::span<const Fault> cases) {
        std::optional<size_t> joined;
        for (const Fault& fault : cases)
            fault.effect.for_each_bit([&](size_t bit) {
                const auto part = part_of_bit(bit);
                if (!part) return;
                const size_t own_root = root(*part);
                if (!joined) joined = own_root;
                parent[own_root] = *joined;
            });
        return joined;
    };
    std::vector<Fault> coins;
    for (SparseBits& coin : faults.coins) coins.push_back({std::move(coin), 0.5});
    for (const auto* list : {&faults.mechanisms, &coins})
        for (const Fault& fault : *list) join({&fault, 1});
    for (const auto& channel : faults.channels) join(channel);
    auto cases_of = [](const Leak& leak) {
        std::vector<Fault> cases{leak.trigger};
        for (const SparseBits& coin : leak.coins) cases.push_back({coin, 0.5});
        return cases;
    };
    for (const Leak& leak : faults.leaks) join(cases_of(leak));

    std::map<size_t, std::pair<Faults, SparseBits>> parts;
    if (has_walked) parts[root(the_walk)];
    auto home = [&](std::span<const Fault> cases) -> Faults& {
        const auto part = join(cases);
        return part ? parts[*part].first : rest;
    };
    for (Fault& fault : faults.mechanisms) home({&fault, 1}).mechanisms.push_back(std::move(fault));
    for (Fault& coin : coins) home({&coin, 1}).coins.push_back(std::move(coin.effect));
    for (auto& channel : faults.channels) home(channel).channels.push_back(std::move(channel));
    for (Leak& leak : faults.leaks) home(cases_of(leak)).leaks.push_back(std::move(leak));
    segment.constant.for_each_bit([&](size_t bit) {
        const auto part = part_of_bit(bit);
        (part ? parts[root(*part)].second : constant).flip(bit);
    });
    for (auto& [part, own] : parts) {
        const bool has_steps = has_walked && part == root(the_walk);
        if (auto exact = has_steps ? std::nullopt : exact_outcomes(own.first, own.second, segment.first_check(), job))
            exact_stages.push_back(std::move(*exact));
        else
            tallied_stages.emplace_back(segment, std::move(own.first), own.second, has_steps, job);
    }
}

}  // namespace tusq
