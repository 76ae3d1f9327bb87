#include "rare/planter.h"

#include <cmath>
#include <set>

#include "outputs/given.h"

namespace tusq {
namespace {

// How often the walk is taken to see what a fault that flips a rotation can do.
constexpr uint64_t kTrialShots = 32;
constexpr size_t kMostOffersOfFault = 12, kMostOffersOfOutcome = 4;
// To link it in one family, and to sum over its chains.
constexpr double kSecondsAFault = 5e-6;
constexpr double kStretchCredits[] = {0.5, 1};

// The components in which a path flips the observable. With none, any will do, for the faults that flip it silently.
std::set<uint8_t> components_with_paths(const MatchingGraph& graph, const Boundaries& ends) {
    std::set<uint8_t> components;
    for (size_t node = 0; node < graph.components.size(); node++)
        if (ends.from_a[node] + ends.to_b[node] < kNoPath) components.insert(graph.components[node]);
    return components.empty() ? std::set<uint8_t>{0} : components;
}

// Observables that have the same boundaries in a component share its chains, as long as each keeps some.
std::vector<Family> plain_families(const MatchingGraph& graph, const Distances& distances) {
    std::vector<std::pair<size_t, std::set<uint8_t>>> observables;
    for (const Boundaries& ends : distances.boundaries)
        observables.emplace_back(observables.size(), components_with_paths(graph, ends));
    std::ranges::stable_sort(observables, {}, [](const auto& each) { return each.second.size(); });
    std::vector<Family> families;
    for (auto& [observable, components] : observables) {
        for (const Family& earlier : families) {
            const Boundaries &own = distances.boundaries[observable], &other = distances.boundaries[earlier.observable];
            bool is_alike = components.size() > 1;
            for (size_t node = 0; node < graph.components.size() && is_alike; node++)
                is_alike = graph.components[node] != earlier.component ||
                           (own.from_a[node] == other.from_a[node] && own.to_b[node] == other.to_b[node]);
            if (is_alike) components.erase(earlier.component);
        }
        for (uint8_t component : components) families.push_back({observable, component});
    }
    return families;
}

}  // namespace

Planter::Planter(const Segment& segment_, const Backend& backend_, MatchingGraph graph_, size_t max_bytes,
                 const Job& job)
    : segment(segment_),
      backend(backend_),
      graph(std::move(graph_)),
      distances(graph, max_bytes, job),
      faults(segment, segment.faults, job) {
    require(segment.first_output % 64 == 0 && graph.node_of_output.size() == segment.num_outputs,
            "The graph does not fit.");
}

Proposal::Proposal(const Planter& planter, uint64_t stage_shots, const Proposal* earlier, const RunOptions& options,
                   Rng& rng, Job& job)
    : planter_(planter),
      options_(options),
      width_(std::max(planter.segment.first_output / 64 + 1, words_for(planter.segment.first_check()))),
      walks_(!planter.faults.has_walked && !planter.segment.steps.empty()),
      constant_(planter.faults.constant) {
    std::vector<Fault> all;
    for (const Fault& fault : planter.faults.rest.mechanisms) {
        all.push_back({fault.effect, fault.weight});
        own_faults.push_back(&fault);
    }
    channels_.resize(all.size());
    for (const auto& channel : planter.faults.rest.channels) {
        double nothing = 1;
        for (const Fault& fault : channel) nothing -= fault.weight, own_faults.push_back(&fault);
        // A channel that always fires does so many times, and one of them counts.
        add_channel(channel, std::max(nothing, 1e-30), all);
    }
    stage_counts.resize(all.size());
    for (const Stage& stage : planter.faults.stages) {
        auto [cases, kept, seconds] = stage.draw(stage_shots, planter.backend, options, rng, job);
        stage_seconds += seconds;
        least_kept = std::min(least_kept, kept);
        if (cases.empty()) continue;
        // The commonest outcome is what happens when the channel does not fire.
        std::swap(cases.back(), *std::ranges::max_element(cases, {}, &Fault::weight));
        const Fault usual = std::move(cases.back());
        cases.pop_back();
        constant_ ^= usual.effect;
        for (Fault& outcome : cases) outcome.effect ^= usual.effect, stage_counts.push_back(outcome.weight);
        add_channel(std::move(cases), usual.weight, all);
        is_heralded_.back() = false;
    }
    first_of_channel_.push_back(all.size());
    for (const Fault& fault : all) rates.push_back(fault.weight);
    effects_ = EffectTable(all, width_);

    const std::vector<Endings> endings = walks_ ? walk_endings(all, rng, job) : std::vector<Endings>(all.size());
    auto add_family = [&](const Family& family) {
        Links links = links_of(all, endings, family, job);
        const bool has_stretches = links.has_stretches;
        own_seconds += kSecondsAFault * double(own_faults.size());
        stage_seconds += kSecondsAFault * double(all.size() - own_faults.size());
        chains.emplace_back(std::move(links),
                            earlier ? std::optional(earlier->chains[chains.size()].tilts) : std::nullopt, job);
        families_.push_back(family);
        return has_stretches;
    };
    if (earlier) {
        require(&earlier->planter_ == &planter, "That proposal is of another planter.");
        for (const Family& family : earlier->families_) add_family(family);
        known_sets = earlier->known_sets;
        return;
    }
    for (const Family& plain : plain_families(planter.graph, planter.distances)) {
        if (add_family(plain))
            for (double stretch_credit : kStretchCredits)
                add_family({plain.observable, plain.component, false, stretch_credit});
        if (std::ranges::count(is_heralded_, true)) add_family({plain.observable, plain.component, true});
    }
}

// The weights are in proportion to `nothing`, that of the channel not firing.
void Proposal::add_channel(std::vector<Fault> cases, double nothing, std::vector<Fault>& all) {
    double something = 0;
    SparseBits shared = cases.empty() ? SparseBits{} : cases[0].effect;
    for (const Fault& fault : cases) something += fault.weight, shared = shared & fault.effect;
    const double rate = std::log1p(something / nothing);
    first_of_channel_.push_back(all.size());
    is_heralded_.push_back(cases.size() > 1 && !shared.empty());
    for (Fault& fault : cases) all.push_back({std::move(fault.effect), rate * fault.weight / something});
    channels_.resize(all.size(), uint32_t(first_of_channel_.size() - 1));
}

// A fault that flips a rotation can fire detectors that its effect does not have.
std::vector<Proposal::Endings> Proposal::walk_endings(const std::vector<Fault>& all, Rng& rng, Job& job) const {
    const Segment& segment = planter_.segment;
    GroupTable keys(width_);
    std::vector<Word> row(width_);
    auto group_of = [&](const SparseBits& effect) {
        std::ranges::fill(row, 0);
        for (const SparseBits* part : {&constant_, &effect}) part->below(segment.first_output).xor_into(row.data());
        return keys.add(row.data(), 0);
    };
    std::vector<uint32_t> groups{group_of({})};
    for (const Fault& fault : all) groups.push_back(group_of(fault.effect));
    for (size_t group = 0; group < keys.size(); group++) keys.groups.count(group) = kTrialShots;

    std::vector<Endings> of_key(keys.size()), endings(all.size());
    LeavesTo leaves([&](uint32_t group, uint64_t shots, const Word* flips) {
        SparseBits flipped;
        for (size_t w = segment.first_output / 64; w < words_for(segment.first_check()); w++)
            if (flips[w]) flipped.chunks.push_back({w, flips[w]});
        auto same = std::ranges::find(of_key[group], flipped, &Endings::value_type::first);
        auto& ending = same == of_key[group].end() ? of_key[group].emplace_back(flipped, 0) : *same;
        ending.second += float(shots) / kTrialShots;
    });
    // One thread, so that the endings come in the same order each time.
    Job alone;
    walk(segment, planter_.backend, keys.groups, options_.cache, rng, job.threads == 1 ? job : alone, leaves);
    for (size_t fault = 0; fault < all.size(); fault++) {
        if (!groups[fault + 1]) continue;
        endings[fault] = of_key[groups[fault + 1]];
        const SparseBits& flipped_with_no_fault = of_key[0][0].first;
        for (auto& [flipped, share] : endings[fault]) {
            flipped ^= flipped_with_no_fault;
            flipped ^= all[fault].effect;
        }
    }
    return endings;
}

Links Proposal::links_of(const std::vector<Fault>& all, const std::vector<Endings>& endings, const Family& family,
                         const Job& job) const {
    const MatchingGraph& graph = planter_.graph;
    const size_t first_output = planter_.segment.first_output;
    Links links(planter_.distances, graph.components, family);
    std::vector<uint32_t> nodes;
    auto offer = [&](const SparseBits& effect, float share, bool is_erased) {
        bool flips = false;
        nodes.clear();
        effect.for_each_bit([&](size_t bit) {
            if (bit < first_output) return;
            if (const int64_t node = graph.node_of_output[bit - first_output]; node >= 0)
                nodes.push_back(uint32_t(node));
            flips ^= graph.observables[family.observable].get(bit - first_output);
        });
        links.offer(nodes, flips, share, is_erased);
    };
    for (size_t fault = 0; fault < all.size(); fault++) {
        job.poll();
        if (const uint32_t channel = channels_[fault]; family.sees_heralds && is_heralded_[channel]) {
            for (size_t other = first_of_channel_[channel]; other < first_of_channel_[channel + 1]; other++)
                offer(all[other].effect, 1, true);
        } else if (endings[fault].empty()) {
            offer(all[fault].effect, 1, false);
        } else {
            for (const auto& [effect, share] : endings[fault]) offer(effect, share, false);
        }
        // A stage can have millions of outcomes, which must pool into few links.
        const bool is_own = fault < own_faults.size();
        links.end_fault(rates[fault], is_own ? kMostOffersOfFault : kMostOffersOfOutcome,
                        is_own ? 1 : 1 + planter_.distances.usual_edge / 3);
    }
    links.finish();
    return links;
}

Draws Proposal::draw(size_t shots, std::span<const double> mixture, double noise_scale, Rng& rng, Job& job) const {
    require(mixture.size() == num_parts() && std::ranges::all_of(mixture, [](double share) { return share >= 0; }) &&
                noise_scale >= 0 && double(shots) * (1 + noise_scale * effects_.total_weight) < 1e9,
            "These shots cannot be drawn.");
    const Choice parts(mixture);
    Draws draws{GroupList(0), {}, {0}, {}, {}};
    for (size_t shot = 0; shot < shots; shot++) {
        job.poll();
        const uint32_t part = draws.parts.emplace_back(parts.draw(rng));
        if (part > kNumTilts * chains.size())
            std::ranges::copy(known_sets->draw(rng), std::back_inserter(draws.firings));
        else if (part)
            chains[(part - 1) / kNumTilts].draw((part - 1) % kNumTilts, rng, draws.firings);
        draws.num_planted.push_back(uint32_t(draws.firings.size()) - draws.first_firing.back());
        for (uint64_t n = poisson(rng, noise_scale * effects_.total_weight); n--;)
            draws.firings.push_back(effects_.choice.draw(rng));
        draws.first_firing.push_back(uint32_t(draws.firings.size()));
    }
    run(draws, rng, job);
    return draws;
}

void Proposal::run(Draws& draws, Rng& rng, Job& job) const {
    const size_t shots = draws.first_firing.size() - 1;
    GroupList rows(width_);
    std::vector<Word> start(width_);
    constant_.xor_into(start.data());
    // Of a channel's firings, the one with the lowest random number counts.
    struct ExclusiveFiring {
        uint32_t channel;
        uint64_t random;
        uint32_t fault;
        auto operator<=>(const ExclusiveFiring&) const = default;
    };
    std::vector<ExclusiveFiring> exclusive_firings;
    for (size_t shot = 0; shot < shots; shot++) {
        job.poll();
        Word* row = rows.append(start.data(), 1);
        for (const SparseBits& coin : planter_.faults.rest.coins)
            if (rng.next() >> 63) coin.xor_into(row);
        exclusive_firings.clear();
        for (uint32_t fault : draws.firings_of(shot)) {
            if (const uint32_t channel = channels_.at(fault))
                exclusive_firings.push_back({channel, rng.next(), fault});
            else
                effects_.apply(fault, row);
        }
        std::ranges::sort(exclusive_firings);
        uint32_t last_channel = 0;
        for (const ExclusiveFiring& firing : exclusive_firings) {
            if (firing.channel != last_channel) effects_.apply(firing.fault, row);
            last_channel = firing.channel;
        }
    }
    WalkedShots walked = walk_shots(planter_.segment, planter_.backend, rows, walks_, options_.cache, rng, job);
    draws.rows = std::move(walked.outputs);
    draws.nominal_seconds = 0.5e-6 * double(draws.firings.size() + shots) + 0.6e-9 * walked.amplitudes;
}

void Proposal::likelihoods(std::span<const uint32_t> firings, double* result) const {
    for (uint32_t fault : firings) require(fault < rates.size(), "There is no such fault.");
    *result++ = 1;
    for (const Chains& each : chains) result = std::ranges::copy(each.likelihood(firings), result).out;
    if (known_sets) *result = known_sets->likelihood(firings);
}

}  // namespace tusq
