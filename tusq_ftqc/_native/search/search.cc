#include "search/search.h"

#include <cmath>
#include <string>

#include "tree/walk.h"

namespace tusq {
namespace {

// A failure rarer than this cannot be told from the rounding of the amplitudes.
constexpr double kLeastFailure = 1e-24;
// More than rounding can have added to an amplitude. It is taken off, so that masses are lower bounds.
constexpr double kAmplitudeError = 1e-14;
constexpr size_t kMostCoins = 16;
constexpr size_t kMostPendingWords = 1 << 22;

// One case of one channel.
struct Member {
    size_t channel;
    uint64_t label;
    // Its probability over that of the channel doing nothing.
    double odds;
};

// The faults that share an effect.
struct Effect {
    SparseBits payload, checks;
    // Linear in the checks, so that the effect which completes a set can be looked up.
    Word check_hash = 0;
    size_t earliest_check = 0;
    // Likeliest first.
    std::vector<Member> members;
    double odds = 0, blame = 0;
};

// For each group, the probability that it ends with some output set.
class Failures : public Leaves {
   public:
    Failures(const Segment& segment, const GroupList& groups)
        : probabilities(groups.size()), segment_(segment), groups_(groups) {
        follows_every_outcome = true;
    }

    void begin(size_t) override {}
    void take(size_t, uint32_t group, uint64_t, const Word* flips, double probability) override {
        for (size_t bit = segment_.first_output; bit < segment_.first_check(); bit += 64) {
            const size_t n = std::min<size_t>(64, segment_.first_check() - bit);
            if (get_bits(groups_.row(group), bit, n) == get_bits(flips, bit, n)) continue;
            probabilities[group] += probability;
            return;
        }
    }

    // A group is one shot, so only one thread adds to its entry.
    std::vector<double> probabilities;

   private:
    const Segment& segment_;
    const GroupList& groups_;
};

// A fair coin that flips a check heralds the shot. Half of the shots pass, and in those the rest decides its value.
class Heralds {
   public:
    explicit Heralds(const Segment& segment) {
        for (const SparseBits& coin : segment.faults.coins) {
            SparseBits rest = passing(coin);
            if (rest.end_bit() <= segment.first_check()) {
                free_coins.push_back(std::move(rest));
            } else {
                decided_coins_.push_back(std::move(rest));
                share /= 2;
            }
        }
    }

    // The effect, with the coins that make up for its flips of their checks.
    SparseBits passing(SparseBits effect) const {
        for (const SparseBits& coin : decided_coins_)
            if (effect.get(coin.end_bit() - 1)) effect.assign_xor(SparseBits(effect), coin);
        return effect;
    }

    std::vector<SparseBits> free_coins;
    double share = 1;

   private:
    std::vector<SparseBits> decided_coins_;
};

class Search {
   public:
    Search(const Segment& segment, const Backend& backend, size_t weight, size_t num_heaviest, size_t cache, Job& job)
        : segment_(segment),
          heralds_(segment),
          constant_(heralds_.passing(segment.constant)),
          backend_(backend),
          weight_(weight),
          num_heaviest_(num_heaviest),
          cache_(cache),
          job_(job),
          width_(std::max<size_t>(1, words_for(segment.first_check()))),
          pending_checks_(weight + 1),
          keys_(width_) {
        require(constant_.end_bit() <= segment.first_check(), "With no fault, no shot passes the checks.");
        if (heralds_.free_coins.size() > kMostCoins)
            throw LimitError("more than " + std::to_string(kMostCoins) + " random records steer the rotations");
    }

    Findings run() {
        try {
            collect_effects();
            find_floor();
            extend(0, 0);
            evaluate();
            findings_.complete = true;
        } catch (const Job::Cancelled&) {
        }
        keep_heaviest();
        for (const Effect& effect : effects_)
            for (const Member& member : effect.members)
                if (effect.blame) findings_.blame.emplace_back(member.label, effect.blame * member.odds / effect.odds);
        return std::move(findings_);
    }

   private:
    void collect_effects() {
        std::unordered_map<SparseBits, size_t, SparseBits::Hash> index_of;
        for (size_t channel = 0; channel < segment_.faults.channels.size(); channel++) {
            job_.poll();
            double nothing = 1;
            for (const Fault& fault : segment_.faults.channels[channel]) nothing -= fault.weight;
            // A channel that always fires keeps finite odds.
            nothing = std::max(nothing, 1e-25);
            findings_.no_fault_probability *= nothing;
            for (const Fault& fault : segment_.faults.channels[channel]) {
                const auto [at, is_new] = index_of.try_emplace(heralds_.passing(fault.effect), effects_.size());
                if (is_new) effects_.push_back(split(at->first));
                effects_[at->second].members.push_back({channel, fault.label, fault.weight / nothing});
                effects_[at->second].odds += fault.weight / nothing;
            }
        }
        std::ranges::stable_sort(effects_, {}, &Effect::earliest_check);
        for (uint32_t e = 0; e < effects_.size(); e++) {
            std::ranges::stable_sort(effects_[e].members, std::greater{}, &Member::odds);
            by_check_hash_[effects_[e].check_hash].push_back(e);
        }
    }

    Effect split(const SparseBits& bits) const {
        Effect effect;
        bits.for_each_bit([&](size_t bit) {
            if (bit < segment_.first_check()) return effect.payload.flip(bit);
            effect.checks.flip(bit - segment_.first_check());
            effect.check_hash ^= mix_hash(mix_hash(1, bit), 0);
        });
        effect.earliest_check = effect.checks.empty() ? SIZE_MAX : effect.checks.lowest();
        return effect;
    }

    // Effects join a set in the order of their earliest checks, so none can put right a check that has been passed.
    void extend(uint32_t first, Word check_hash) {
        job_.poll();
        const size_t depth = chosen_.size();
        const SparseBits& pending = pending_checks_[depth];
        if (depth + 1 == weight_) {
            const auto matches = by_check_hash_.find(check_hash);
            if (matches == by_check_hash_.end()) return;
            for (auto e = std::ranges::lower_bound(matches->second, first); e != matches->second.end(); ++e)
                if (effects_[*e].checks == pending) add_candidate(*e);
            return;
        }
        const size_t deadline = pending.empty() ? SIZE_MAX : pending.lowest();
        for (uint32_t e = first; e < effects_.size() && effects_[e].earliest_check <= deadline; e++) {
            pending_checks_[depth + 1].assign_xor(pending, effects_[e].checks);
            chosen_.push_back(e);
            extend(e + 1, check_hash ^ effects_[e].check_hash);
            chosen_.pop_back();
        }
    }

    void add_candidate(uint32_t last) {
        job_.poll();
        const size_t start = candidates_.size();
        candidates_.insert(candidates_.end(), chosen_.begin(), chosen_.end());
        candidates_.push_back(last);
        add_groups({&candidates_[start], weight_});
        // The batches start small, so that a search cut short has still judged some sets.
        if (candidates_.size() + keys_.size() * width_ > batch_words_) {
            evaluate();
            batch_words_ = std::min(4 * batch_words_, kMostPendingWords);
        }
    }

    size_t coin_values() const { return size_t{1} << heralds_.free_coins.size(); }

    // One for each value of the coins, in Gray code order.
    void add_groups(std::span<const uint32_t> set) {
        row_.assign(width_, 0);
        constant_.xor_into(row_.data());
        for (uint32_t e : set) effects_[e].payload.xor_into(row_.data());
        for (size_t value = 1; value <= coin_values(); value++) {
            candidates_.push_back(keys_.add(row_.data(), 0));
            if (value < coin_values()) heralds_.free_coins[std::countr_zero(value)].xor_into(row_.data());
        }
    }

    // Calls take(set, its probability of failing) for each candidate, and forgets them.
    template <class Take>
    void walk_candidates(size_t weight, Take take) {
        if (candidates_.empty()) return;
        for (size_t group = 0; group < keys_.size(); group++) keys_.groups.count(group) = 1;
        Failures failures(segment_, keys_.groups);
        Rng unused({1, 2, 3, 4});
        walk(segment_, backend_, keys_.groups, cache_, unused, job_, failures);
        for (size_t at = 0; at < candidates_.size(); at += weight + coin_values()) {
            job_.poll();
            double probability = 0;
            for (size_t value = 0; value < coin_values(); value++)
                probability += failures.probabilities[candidates_[at + weight + value]] / double(coin_values());
            take(std::span(&candidates_[at], weight), heralds_.share * probability);
        }
        candidates_.clear();
        keys_.clear();
    }

    // Angles that were written with few digits fail by themselves, too rarely for the noiseless check to see.
    void find_floor() {
        add_groups({});
        walk_candidates(
            0, [&](auto, double probability) { findings_.floor = std::max(kLeastFailure, 100 * probability); });
    }

    void evaluate() {
        walk_candidates(weight_, [&](std::span<const uint32_t> set, double probability) {
            if (probability > findings_.floor) add_failing(set, probability);
        });
    }

    void add_failing(std::span<const uint32_t> set, double probability) {
        const double mass = total_odds(set) * std::pow(std::sqrt(probability) - kAmplitudeError, 2);
        if (!(mass > 0)) return;
        findings_.num_failing++;
        findings_.mass += mass;
        for (uint32_t e : set) effects_[e].blame += mass / double(weight_);
        if (mass <= lightest_kept_) return;
        std::vector<const Member*> members;
        if (!choose_members(set, members)) return;
        findings_.heaviest.push_back({mass, probability, {}});
        for (const Member* member : members) findings_.heaviest.back().labels.push_back(member->label);
        if (findings_.heaviest.size() > 2 * num_heaviest_) keep_heaviest();
    }

    // The sum over all ways to take each effect from a channel of its own. It is 0 if there is none.
    double total_odds(std::span<const uint32_t> set) {
        offers_.clear();
        for (size_t i = 0; i < set.size(); i++)
            for (const Member& member : effects_[set[i]].members) offers_.push_back({member.channel, i, member.odds});
        std::ranges::sort(offers_, {}, &Offer::channel);
        // ways[s]: the odds that the channels so far give just the subset s of the effects.
        ways_.assign(size_t{1} << set.size(), 0);
        ways_[0] = 1;
        for (size_t begin = 0, end = 0; begin < offers_.size(); begin = end) {
            while (end < offers_.size() && offers_[end].channel == offers_[begin].channel) end++;
            for (size_t subset = ways_.size(); subset--;)
                for (size_t i = begin; i < end; i++)
                    if (subset >> offers_[i].effect & 1)
                        ways_[subset] += ways_[subset ^ size_t{1} << offers_[i].effect] * offers_[i].odds;
        }
        return ways_.back();
    }

    bool choose_members(std::span<const uint32_t> set, std::vector<const Member*>& members) const {
        if (members.size() == set.size()) return true;
        for (const Member& member : effects_[set[members.size()]].members) {
            if (std::ranges::any_of(members, [&](const Member* other) { return other->channel == member.channel; }))
                continue;
            members.push_back(&member);
            if (choose_members(set, members)) return true;
            members.pop_back();
        }
        return false;
    }

    void keep_heaviest() {
        auto& sets = findings_.heaviest;
        std::ranges::stable_sort(sets, std::greater{}, &FailingSet::mass);
        if (sets.size() <= num_heaviest_) return;
        lightest_kept_ = sets[num_heaviest_].mass;
        sets.resize(num_heaviest_);
    }

    struct Offer {
        size_t channel, effect;
        double odds;
    };

    const Segment& segment_;
    const Heralds heralds_;
    const SparseBits constant_;
    const Backend& backend_;
    const size_t weight_, num_heaviest_, cache_;
    Job& job_;
    const size_t width_;
    std::vector<Effect> effects_;
    std::unordered_map<Word, std::vector<uint32_t>> by_check_hash_;
    std::vector<uint32_t> chosen_;
    std::vector<SparseBits> pending_checks_;
    // For each set that passes the checks: its effects, then its group for each value of the coins.
    std::vector<uint32_t> candidates_;
    GroupTable keys_;
    size_t batch_words_ = 1 << 12;
    std::vector<Word> row_;
    std::vector<Offer> offers_;
    std::vector<double> ways_;
    double lightest_kept_ = 0;
    Findings findings_;
};

}  // namespace

Findings search(const Segment& segment, const Backend& backend, size_t weight, size_t num_heaviest, size_t cache,
                Job& job) {
    const Faults& faults = segment.faults;
    require(weight >= 1 && weight <= 20, "The weight is out of range.");
    require(faults.mechanisms.empty() && faults.leaks.empty() &&
                std::ranges::count(segment.steps, StepKind::kReadout, &Step::kind) == 0,
            "This segment cannot be searched.");
    return Search(segment, backend, weight, num_heaviest, cache, job).run();
}

}  // namespace tusq
