#include "tree/walk.h"

#include <cmath>
#include <optional>

#include "tree/key_order.h"

namespace tusq {
namespace {

// An outcome this much lighter than its sibling is the rounding error of one that cannot happen.
constexpr double kRoundingFloor = 1e-26;
// When every outcome is followed, a path less likely than this is left.
constexpr double kLeastProbability = 1e-30;
// More tasks balance better, but each walks down from the root once more.
constexpr size_t kTasksPerThread = 16;

// Cuts the sorted items into runs of about equal work. A group with many shots and many outcomes to reach is
// itself cut, which is exact because its shots are independent.
std::vector<std::vector<Item>> cut_into_tasks(std::vector<Item> items, const Segment& segment, size_t threads) {
    std::vector<std::vector<Item>> tasks(1);
    if (threads == 1) {
        tasks[0] = std::move(items);
        return tasks;
    }
    // Measurements that are followed only by others share one state, and add little.
    int branchings = 0, trailing = 0;
    for (const Step& step : segment.steps) {
        trailing += step.kind == StepKind::kMeasure;
        if (step.is_unitary() || step.kind == StepKind::kKeep) branchings = std::min(trailing, 62);
    }
    const double most_leaves = std::ldexp(1, branchings);
    auto work = [&](uint64_t shots) { return shots == 1 ? 1 : std::min(std::sqrt(double(shots)), most_leaves); };
    double total = 0, filled = 0;
    for (const Item& item : items) total += work(item.shots);
    const double quota = std::max(total / double(threads * kTasksPerThread), std::min(8.0, total / double(threads)));
    for (Item item : items) {
        const double own = work(item.shots);
        auto parts = own < 2 * quota ? 1 : uint64_t(std::clamp(own / std::max(quota, 1.0), 1.0, double(threads)));
        for (; parts; parts--) {
            if (filled >= quota) {
                tasks.emplace_back();
                filled = 0;
            }
            const uint64_t shots = parts > 1 ? item.shots / parts : item.shots;
            tasks.back().push_back({item.group, shots});
            item.shots -= shots;
            filled += parts > 1 ? quota : work(shots);
        }
    }
    return tasks;
}

class alignas(128) Walker {
   public:
    Walker(const Segment& segment, const Backend& backend, const GroupList& groups, size_t cache, Job& job,
           Leaves& leaves)
        : steps_(segment.steps),
          groups_(groups),
          job_(job),
          leaves_(leaves),
          state_(backend.new_state(job)),
          cursor_(segment, *state_, cache, backend.can_undo, leaves.entering),
          key_bits_(segment.key_bits()),
          first_output_(segment.first_output),
          width_(words_for(segment.first_check())) {}

    const WalkCounts& counts() const { return cursor_.counts; }

    void run(size_t task, std::vector<Item> items, const Rng& rng) {
        task_ = task;
        rng_ = rng;
        items_ = std::move(items);
        frames_.assign(width_ + 1, 0);
        probability_ = 1;
        descend({0, items_.size()}, 0, 0, 0);
        cursor_.restart();
    }

   private:
    // A range of items_.
    struct Range {
        size_t begin, end;
        size_t size() const { return end - begin; }
    };

    const Word* key(size_t item) const { return groups_.row(items_[item].group); }
    // What the outcomes on the path have flipped. Each depth of the recursion has its own copy.
    Word* frame(size_t depth) { return &frames_[depth * width_]; }

    void copy_frame_down(size_t depth) {
        frames_.resize(std::max(frames_.size(), (depth + 2) * width_ + 1));
        copy_row(frame(depth + 1), frame(depth), width_);
    }

    // The lowest key bit on which the items disagree, else key_bits_. They agree below `from`.
    size_t first_difference(Range range, size_t from) const {
        if (range.size() == 1) return key_bits_;
        const Word *first = key(range.begin), *last = key(range.end - 1);
        for (size_t w = from / 64; w * 64 < key_bits_; w++)
            if (first[w] != last[w]) return std::min(key_bits_, w * 64 + std::countr_zero(first[w] ^ last[w]));
        return key_bits_;
    }

    // The items whose bit is 0, and those whose bit is 1. They agree on the bits below it.
    std::array<Range, 2> split_by_bit(Range range, size_t bit) const {
        const auto begin = items_.begin() + range.begin;
        const size_t middle =
            std::partition_point(begin, begin + range.size(),
                                 [&](const Item& item) { return !get_bit(groups_.row(item.group), bit); }) -
            items_.begin();
        return {Range{range.begin, middle}, Range{middle, range.end}};
    }

    // At each fork the smaller side recurses and the larger one loops, so the recursion and the cache both stay
    // logarithmically deep.
    void descend(Range range, size_t position, size_t agreed_bits, size_t depth) {
        size_t difference = first_difference(range, agreed_bits);
        while (position < steps_.size()) {
            const Step& step = steps_[position];
            if (step.kind == StepKind::kReadout) return read_out(range, position, depth);
            if (step.kind == StepKind::kProbe) {
                probe(position++, depth);
            } else if (step.kind == StepKind::kKeep) {
                frame(depth)[first_output_ / 64] ^=
                    leaves_.leaving.at(task_).add(cursor_.seek(position++), step.qubits);
            } else if (step.collapses() && step.kind != StepKind::kLoad) {
                range = measure(range, position++, depth);
                if (!range.size()) return;
                difference = first_difference(range, step.first_bit);
            } else if (difference < step.first_bit + step.num_bits) {
                auto sides = split_by_bit(range, difference);
                if (sides[0].size() > sides[1].size()) std::swap(sides[0], sides[1]);
                cursor_.fork(position);
                copy_frame_down(depth);
                const double probability = probability_;
                descend(sides[0], position, difference, depth + 1);
                probability_ = probability;
                cursor_.rewind();
                range = sides[1];
                difference = first_difference(range, difference);
            } else {
                cursor_.choose(position++, step.num_bits ? uint32_t(own_bits(step, range.begin, depth)) : 0);
            }
        }
        for (size_t i = range.begin; i < range.end; i++)
            leaves_.take(task_, items_[i].group, items_[i].shots, frame(depth), probability_);
    }

    Word own_bits(const Step& step, size_t item, size_t depth) {
        return get_bits(key(item), step.first_bit, step.num_bits) ^
               get_bits(frame(depth), step.first_bit, step.num_bits);
    }

    // Walks one outcome's subtree if both have shots, and returns the items that go on with the other.
    Range measure(Range range, size_t position, size_t depth) {
        job_.poll();
        const Step& step = steps_[position];
        std::array<double, 2> weights = cursor_.seek(position).weigh(position);
        // The lighter outcome's probability is the one that a double holds precisely.
        const bool light = weights[1] < weights[0];
        double p_light = weights[light] / (weights[0] + weights[1]);
        if (p_light < kRoundingFloor) p_light = 0;

        const size_t stack_top = items_.size();
        std::array<Range, 2> sides;
        std::array<double, 2> probabilities{1, 1};
        bool first = light;
        if (step.kind == StepKind::kForce) {
            sides = split_by_bit(range, step.first_bit);
            if (get_bit(frame(depth), step.first_bit)) std::swap(sides[0], sides[1]);
        }
        if (leaves_.follows_every_outcome) {
            if (step.kind != StepKind::kForce) sides = {range, range};
            probabilities[light] = probability_ * p_light;
            probabilities[!light] = probability_ * (1 - p_light);
            for (bool outcome : {false, true})
                if (probabilities[outcome] < kLeastProbability) sides[outcome] = {};
            if (sides[!light].size() < sides[light].size()) first = !light;
        } else if (step.kind == StepKind::kForce) {
            sides[light] = thin(sides[light], p_light, [](Item& item, uint64_t hits) { item.shots = hits; });
            if (p_light)
                sides[!light] = thin(sides[!light], p_light, [](Item& item, uint64_t hits) { item.shots -= hits; });
            first = sides[1].size() < sides[0].size();
        } else {
            if (!p_light && rng_->keeps_step) rng_->next();
            sides[!light] = !p_light ? range : thin(range, p_light, [&](Item& item, uint64_t hits) {
                item.shots -= hits;
                if (hits) items_.push_back({item.group, hits});
            });
            sides[light] = {stack_top, items_.size()};
            if (!sides[!light].size()) {
                // All took the lighter outcome: they go on in the place of the others.
                std::copy_n(items_.begin() + stack_top, range.size(), items_.begin() + range.begin);
                sides[light] = range;
                first = !light;
            }
        }

        auto take_outcome = [&](bool outcome, size_t frame_depth) {
            cursor_.choose(position, outcome, weights[outcome]);
            probability_ = probabilities[outcome];
            if (outcome) step.terms[0].effect.xor_into(frame(frame_depth));
        };
        if (sides[first].size()) {
            // Nothing after the last measurement needs the state.
            const bool comes_back = position + 1 < steps_.size();
            if (comes_back) cursor_.fork(position);
            copy_frame_down(depth);
            take_outcome(first, depth + 1);
            descend(sides[first], position + 1, step.first_bit, depth + 1);
            if (comes_back) cursor_.rewind();
        }
        items_.resize(stack_top);
        take_outcome(!first, depth);
        return sides[!first];
    }

    // Draws each item's hits at probability p, lets `update` change it, and keeps those that still have shots.
    template <class Update>
    Range thin(Range range, double p, Update update) {
        size_t kept = range.begin;
        auto thin_by = [&](auto draw) {
            for (size_t i = range.begin; i < range.end; i++) {
                Item item = items_[i];
                update(item, draw(item.shots));
                if (item.shots) items_[kept++] = item;
            }
        };
        if (range.size() > 16) {
            Hits hits(*rng_, p);
            thin_by([&](uint64_t shots) { return hits.among(shots); });
        } else {
            thin_by([&](uint64_t shots) { return binomial(*rng_, shots, p); });
        }
        return {range.begin, kept};
    }

    void probe(size_t position, size_t depth) {
        const Term& term = steps_[position].terms[0];
        if (!term.angle) return;
        const auto [plus, minus] = cursor_.seek(position).weigh(position);
        xor_word_at(frame(depth), term.effect.lowest() - 63, std::bit_cast<Word>((plus - minus) / (plus + minus)));
    }

    void read_out(Range range, size_t position, size_t depth) {
        State& state = cursor_.seek(position);
        for (size_t i = range.begin; i < range.end; i++)
            state.sample(items_[i].shots, *rng_, [&](uint64_t basis_state, uint64_t shots) {
                copy_frame_down(depth);
                for (const Term& term : steps_[position].terms)
                    if (__builtin_parityll(basis_state & term.z)) term.effect.xor_into(frame(depth + 1));
                leaves_.take(task_, items_[i].group, shots, frame(depth + 1), probability_);
            });
    }

    const std::vector<Step>& steps_;
    const GroupList& groups_;
    const Job& job_;
    Leaves& leaves_;
    std::unique_ptr<State> state_;
    Cursor cursor_;
    const size_t key_bits_, first_output_, width_;
    size_t task_ = 0;
    // Of the outcomes on the path.
    double probability_ = 1;
    std::optional<Rng> rng_;
    // The task's items, then a stack of those that took a measurement's lighter outcome.
    std::vector<Item> items_;
    std::vector<Word> frames_;
};

}  // namespace

WalkCounts walk(const Segment& segment, const Backend& backend, const GroupList& groups, size_t cache, Rng& rng,
                Job& job, Leaves& leaves) {
    auto tasks = cut_into_tasks(in_key_order(groups, segment.key_bits(), job), segment,
                                backend.has_own_threads ? 1 : job.threads);
    std::vector<Rng> rngs;
    for (size_t task = 0; task < tasks.size(); task++) rngs.push_back(rng.fork());
    leaves.begin(tasks.size());

    std::vector<std::unique_ptr<Walker>> walkers(job.threads);
    job.parallel_for(tasks.size(), [&](size_t task, size_t worker) {
        if (!walkers[worker]) walkers[worker] = std::make_unique<Walker>(segment, backend, groups, cache, job, leaves);
        walkers[worker]->run(task, std::move(tasks[task]), rngs[task]);
    });
    WalkCounts counts;
    for (const auto& walker : walkers)
        if (walker) counts += walker->counts();
    return counts;
}

}  // namespace tusq
