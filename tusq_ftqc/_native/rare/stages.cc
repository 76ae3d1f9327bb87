#include "rare/stages.h"

#include <map>
#include <numeric>
#include <set>

namespace tusq {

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
    require(faults.leaks.empty(), "Leaks cannot be planted.");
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

    std::map<size_t, std::pair<Faults, SparseBits>> parts;
    if (has_walked) parts[root(the_walk)];
    auto home = [&](std::span<const Fault> cases) -> Faults& {
        const auto part = join(cases);
        return part ? parts[*part].first : rest;
    };
    for (Fault& fault : faults.mechanisms) home({&fault, 1}).mechanisms.push_back(std::move(fault));
    for (Fault& coin : coins) home({&coin, 1}).coins.push_back(std::move(coin.effect));
    for (auto& channel : faults.channels) home(channel).channels.push_back(std::move(channel));
    segment.constant.for_each_bit([&](size_t bit) {
        const auto part = part_of_bit(bit);
        (part ? parts[root(*part)].second : constant).flip(bit);
    });
    for (auto& [part, own] : parts)
        stages.emplace_back(segment, std::move(own.first), own.second, has_walked && part == root(the_walk), job);
}

}  // namespace tusq
