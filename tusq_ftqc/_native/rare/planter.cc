#include "rare/planter.h"

#include <cmath>
#include <numeric>
#include <set>

namespace tusq {
namespace {

// How often the walk is taken to see what a fault that flips a rotation can do.
constexpr uint64_t kTrialShots = 32;
constexpr size_t kMostOffersOfFault = 12, kMostOffersOfOutcome = 4;
// To link it in one family, and to sum over its chains.
constexpr double kSecondsAFault = 5e-6;

// The components in which a path flips the observable. With none, any will do, for the faults that flip it silently.
std::set<uint8_t> components_with_paths(const MatchingGraph& graph, const Boundaries& ends) {
    std::set<uint8_t> components;
    for (size_t node = 0; node < graph.components.size(); node++)
        if (ends.from_a[node] + ends.to_b[node] < kNoPath) components.insert(graph.components[node]);
    return components.empty() ? std::set<uint8_t>{0} : components;
}

// Observables that have the same boundaries in a component share its chains, as long as each keeps some.
std::vector<Family> families_of(const MatchingGraph& graph, const Distances& distances) {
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

Proposal::Proposal(const FaultTable& table, const Guide* guide, const Proposal* earlier, Rng& rng, Job& job)
    : table_(table), guide_(guide), known_sets_(earlier ? earlier->known_sets_ : nullptr) {
    require(!earlier || (earlier->guide_ == guide && &earlier->table_.noise == &table.noise),
            "That proposal is of another circuit.");
    if (!guide) return;
    require(guide->graph.node_of_output.size() == table.noise.segment.num_outputs, "The graph does not fit.");
    const std::vector<Endings> endings =
        table.walks ? walk_endings(rng, job) : std::vector<Endings>(table.faults.size());
    for (const Family& family : families_of(guide->graph, guide->distances)) {
        const auto tilts = earlier ? std::optional(earlier->chains_[chains_.size()].tilts) : std::nullopt;
        chains_.emplace_back(links_of(endings, family, job), tilts, job);
        own_seconds += kSecondsAFault * double(table.num_fixed_faults);
        stage_seconds += kSecondsAFault * double(table.faults.size() - table.num_fixed_faults);
    }
}

void Proposal::also_plant(std::vector<KnownSets::Faults> sets) {
    known_sets_ = std::make_shared<KnownSets>(std::move(sets), std::span(table_.rates).first(table_.num_fixed_faults));
}

// A fault that flips a rotation can fire detectors that its effect does not have.
std::vector<Proposal::Endings> Proposal::walk_endings(Rng& rng, Job& job) const {
    const Segment& segment = table_.noise.segment;
    const std::vector<Fault>& all = table_.faults;
    GroupTable keys(table_.width);
    std::vector<Word> row(table_.width);
    auto group_of = [&](const SparseBits& effect) {
        std::ranges::fill(row, 0);
        for (const SparseBits* part : {&table_.constant, &effect})
            part->below(segment.first_output).xor_into(row.data());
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
    walk(segment, table_.noise.backend, keys.groups, table_.options.cache, rng, job.threads == 1 ? job : alone, leaves);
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

Links Proposal::links_of(const std::vector<Endings>& endings, const Family& family, const Job& job) const {
    const MatchingGraph& graph = guide_->graph;
    const size_t first_output = table_.noise.segment.first_output;
    Links links(guide_->distances, graph.components, family);
    std::vector<uint32_t> nodes;
    auto offer = [&](const SparseBits& effect, float share) {
        bool flips = false;
        nodes.clear();
        effect.for_each_bit([&](size_t bit) {
            if (bit < first_output) return;
            if (const int64_t node = graph.node_of_output[bit - first_output]; node >= 0)
                nodes.push_back(uint32_t(node));
            flips ^= graph.observables[family.observable].get(bit - first_output);
        });
        links.offer(nodes, flips, share);
    };
    for (size_t fault = 0; fault < table_.faults.size(); fault++) {
        job.poll();
        if (endings[fault].empty()) offer(table_.faults[fault].effect, 1);
        for (const auto& [effect, share] : endings[fault]) offer(effect, share);
        // A stage can have millions of outcomes, which must pool into few links.
        const bool is_tallied = fault >= table_.num_fixed_faults;
        links.end_fault(table_.rates[fault], is_tallied ? kMostOffersOfOutcome : kMostOffersOfFault,
                        is_tallied ? 1 + guide_->distances.usual_edge / 3 : 1);
    }
    links.finish();
    return links;
}

Draws Proposal::draw(size_t shots, std::span<const double> mixture, Rng& rng, Job& job) const {
    const double faults_a_shot = std::accumulate(table_.rates.begin(), table_.rates.end(), 0.0);
    require(mixture.size() == num_parts() && std::ranges::all_of(mixture, [](double share) { return share >= 0; }) &&
                double(shots) * (1 + faults_a_shot) < 1e9,
            "These shots cannot be drawn.");
    const Choice parts(mixture);
    Draws draws;
    std::vector<uint32_t> planted;
    for (size_t shot = 0; shot < shots; shot++) {
        job.poll();
        const uint32_t part = draws.parts.emplace_back(parts.draw(rng));
        planted.clear();
        if (part > kNumTilts * chains_.size())
            planted = known_sets_->draw(rng);
        else if (part)
            chains_[(part - 1) / kNumTilts].draw((part - 1) % kNumTilts, rng, planted);
        for (uint32_t fault : planted) draws.firings.push_back(marked(fault, rng));
        table_.draw(rng, draws.firings);
        draws.first_firing.push_back(std::ssize(draws.firings));
    }
    return draws;
}

void Proposal::likelihoods(std::span<const uint64_t> firings, double* result) const {
    std::vector<uint32_t> faults;
    for (uint64_t firing : firings)
        require(faults.emplace_back(fault_of(firing)) < table_.rates.size(), "There is no such fault.");
    *result++ = 1;
    for (const Chains& each : chains_) result = std::ranges::copy(each.likelihood(faults), result).out;
    if (known_sets_) *result = known_sets_->likelihood(faults);
}

}  // namespace tusq
