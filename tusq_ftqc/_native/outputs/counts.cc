#include "outputs/counts.h"

#include "errors/tally.h"

namespace tusq {
namespace {

size_t output_width(const Segment& segment) { return std::max<size_t>(1, words_for(segment.num_outputs)); }

class CountedLeaves : public Leaves {
   public:
    CountedLeaves(const Segment& segment, const GroupList& groups, bool histogram)
        : segment_(segment), groups_(groups), histogram_(histogram) {}

    void begin(size_t num_tasks) override {
        const size_t width = output_width(segment_);
        // The padding keeps two threads' rows off one cache line.
        tasks_.assign(num_tasks, {0, 0, GroupTable(width), std::vector<Word>(width + 16)});
    }

    void take(size_t index, uint32_t group, uint64_t shots, const Word* flips, double) override {
        Task& task = tasks_[index];
        Word any = 0;
        for (size_t bit = 0; bit < segment_.num_outputs; bit += 64) {
            const size_t first = segment_.first_output + bit, n = std::min<size_t>(64, segment_.num_outputs - bit);
            any |= task.outputs[bit / 64] = get_bits(groups_.row(group), first, n) ^ get_bits(flips, first, n);
        }
        task.kept += shots;
        if (any) task.flipped += shots;
        if (histogram_) task.histogram.add(task.outputs.data(), shots);
    }

    void add_to(Counts& counts) const {
        for (const Task& task : tasks_) {
            counts.kept += task.kept;
            counts.flipped += task.flipped;
            counts.histogram.add_all(task.histogram.groups);
        }
    }

   private:
    struct alignas(128) Task {
        uint64_t kept, flipped;
        GroupTable histogram;
        std::vector<Word> outputs;
    };

    const Segment& segment_;
    const GroupList& groups_;
    const bool histogram_;
    std::vector<Task> tasks_;
};

}  // namespace

Counts count(const Segment& segment, const Layers& layers, const Backend& backend, uint64_t shots, bool histogram,
             const RunOptions& options, Rng& rng, Job& job) {
    Counts counts{0, 0, GroupTable(output_width(segment)), {}};
    GroupList start(layers.width);
    start.append(layers.first_row.data(), shots);
    const uint64_t groups_made = tally(layers, start, options.max_bytes, rng, job, [&](GroupList& groups) {
        counts.resampled += prune(groups, segment.key_bits(), options.pruning, rng);
        CountedLeaves leaves(segment, groups, histogram);
        counts.walk += walk(segment, backend, groups, options.cache, rng, job, leaves);
        leaves.add_to(counts);
    });
    counts.nominal_seconds = nominal_seconds(groups_made, layers.width, counts.walk);
    return counts;
}

}  // namespace tusq
