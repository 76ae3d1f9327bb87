#include "rare/fault_table.h"

#include <cmath>
#include <utility>

namespace tusq {
namespace {

// A channel that always fires does so many times, and one of them counts.
constexpr double kLeastChanceOfNothing = 1e-30;

Rng generator_from(uint64_t seed) {
    Rng rng({mix_hash(1, seed), mix_hash(2, seed), mix_hash(3, seed), mix_hash(4, seed) | 1});
    rng.keeps_step = true;
    return rng.fork();
}

}  // namespace

StagedNoise::StagedNoise(const Segment& segment_, const Backend& backend_, const Job& job)
    : segment(segment_), backend(backend_), faults(segment, segment.faults, job) {
    require(segment.first_output % 64 == 0, "The outputs must begin a word.");
}

FaultTable::FaultTable(const StagedNoise& noise_, uint64_t stage_shots, const RunOptions& options_, Rng& rng, Job& job)
    : noise(noise_),
      options(options_),
      width(std::max(noise.segment.first_output / 64 + 1, words_for(noise.segment.first_check()))),
      walks(!noise.faults.has_walked && !noise.segment.steps.empty()),
      constant(noise.faults.constant) {
    const Faults& own = noise.faults.rest;
    for (const Fault& fault : own.mechanisms) {
        faults.push_back({fault.effect, fault.weight});
        pauli_faults.push_back(&fault);
    }
    channels.resize(faults.size());
    for (const auto& channel : own.channels) {
        double nothing = 1;
        for (const Fault& fault : channel) nothing -= fault.weight, pauli_faults.push_back(&fault);
        add_channel(channel, nothing);
    }
    for (const Leak& leak : own.leaks) add_channel({leak.trigger}, 1 - leak.trigger.weight);
    num_own_faults = faults.size();
    for (const auto& outcomes : noise.faults.exact_stages) add_stage(outcomes, false);
    num_fixed_faults = faults.size();
    tally_counts.resize(faults.size());
    for (const Stage& stage : noise.faults.tallied_stages) {
        auto [outcomes, kept, seconds] = stage.draw(stage_shots, noise.backend, options, rng, job);
        tally_seconds += seconds;
        least_kept = std::min(least_kept, kept);
        add_stage(std::move(outcomes), true);
    }
    for (const Fault& fault : faults) rates.push_back(fault.weight);
    effects_ = EffectTable(faults, width);
}

// The weights are in proportion to `nothing`, that of the channel not firing.
void FaultTable::add_channel(std::vector<Fault> cases, double nothing) {
    double something = 0;
    for (const Fault& fault : cases) something += fault.weight;
    const double rate = std::log1p(something / std::max(nothing, kLeastChanceOfNothing * something));
    for (Fault& fault : cases)
        faults.push_back({std::move(fault.effect), something > 0 ? rate * (fault.weight / something) : 0});
    channels.resize(faults.size(), ++num_channels_);
}

// The commonest outcome is what happens when the channel does not fire.
void FaultTable::add_stage(std::vector<Fault> outcomes, bool is_tallied) {
    if (outcomes.empty()) return void(least_kept = 0);
    std::swap(outcomes.back(), *std::ranges::max_element(outcomes, {}, &Fault::weight));
    const Fault usual = std::move(outcomes.back());
    outcomes.pop_back();
    constant ^= usual.effect;
    for (Fault& outcome : outcomes) {
        outcome.effect ^= usual.effect;
        if (is_tallied) tally_counts.push_back(outcome.weight);
    }
    add_channel(std::move(outcomes), usual.weight);
}

const Leak* FaultTable::leak_of(size_t fault) const {
    const bool is_leak = fault >= pauli_faults.size() && fault < num_own_faults;
    return is_leak ? &noise.faults.rest.leaks[fault - pauli_faults.size()] : nullptr;
}

SparseBits FaultTable::reach(size_t fault) const {
    SparseBits bits = faults.at(fault).effect;
    if (const Leak* leak = leak_of(fault))
        for (const SparseBits& coin : leak->coins) bits = bits | coin;
    return bits;
}

void FaultTable::draw(Rng& rng, std::vector<uint64_t>& firings) const {
    for (uint64_t n = poisson(rng, effects_.total_weight); n--;)
        firings.push_back(marked(effects_.choice.draw(rng), rng));
}

void FaultTable::apply(std::span<const uint64_t> firings, Word* row) const {
    // Each with its channel. A firing's mark is its high half, so they sort by it.
    thread_local std::vector<std::pair<uint32_t, uint64_t>> exclusive;
    exclusive.clear();
    for (uint64_t firing : firings) {
        if (const uint32_t channel = channels.at(fault_of(firing)))
            exclusive.emplace_back(channel, firing);
        else
            effects_.apply(fault_of(firing), row);
    }
    std::ranges::sort(exclusive);
    uint32_t last_channel = 0;
    for (const auto& [channel, firing] : exclusive) {
        if (std::exchange(last_channel, channel) == channel) continue;
        effects_.apply(fault_of(firing), row);
        if (const Leak* leak = leak_of(fault_of(firing))) {
            Rng tosses = generator_from(firing);
            for (const SparseBits& coin : leak->coins)
                if (tosses.next() >> 63) coin.xor_into(row);
        }
    }
}

WalkedShots FaultTable::run(const Shots& shots, std::span<const uint64_t> seeds, Rng& rng, Job& job) const {
    require(seeds.empty() || seeds.size() == shots.size(), "Each shot needs a seed.");
    const std::vector<SparseBits>& coins = noise.faults.rest.coins;
    std::vector<Word> start(width);
    constant.xor_into(start.data());
    auto run_some = [&](size_t first, size_t end, Rng& outcomes, Job& walking) {
        GroupList rows(width);
        for (size_t shot = first; shot < end; shot++) {
            job.poll();
            Word* row = rows.append(start.data(), 1);
            for (const SparseBits& coin : coins)
                if (outcomes.next() >> 63) coin.xor_into(row);
            apply(shots.firings_of(shot), row);
        }
        return walk_shots(noise.segment, noise.backend, rows, walks, options.cache, outcomes, walking);
    };
    if (seeds.empty() || (!walks && coins.empty())) return run_some(0, shots.size(), rng, job);

    WalkedShots all{GroupList(width - noise.segment.first_output / 64)};
    for (size_t shot = 0; shot < shots.size(); shot++) {
        Rng outcomes = generator_from(seeds[shot]);
        const WalkedShots one = run_some(shot, shot + 1, outcomes, job);
        all.outputs.append(one.outputs.row(0), 1);
        all.amplitudes += one.amplitudes;
    }
    return all;
}

}  // namespace tusq
