// Counts of a flow. The tally draws each segment's faults for whole groups, and groups merge again after it.
#include "errors/tally.h"
#include "flow/passage.h"

namespace tusq {
namespace {

// The outputs that shots have set so far, as a tree, so that a row's width does not grow with the program. The high
// half of a row's tag is its latest entry, or 0.
class Histories {
   public:
    size_t bytes() const { return entries_.size() * GroupTable::bytes_per_group(3); }

    void add(Word& tag, size_t node, size_t index, Word bits) {
        const Word entry[3] = {tag >> kStateBits, node << 32 | index, bits};
        set(tag, entries_.add(entry, 1) + Word{1});
    }

    void forget_since(Word& tag, size_t node) const {
        while (tag >> kStateBits && latest(tag)[1] >> 32 >= node) set(tag, latest(tag)[0]);
    }

    // Fills a row of outputs, unless some lie beyond it.
    bool write(Word tag, std::vector<Word>& outputs) const {
        std::ranges::fill(outputs, 0);
        for (; tag >> kStateBits; set(tag, latest(tag)[0])) {
            const auto index = uint32_t(latest(tag)[1]);
            if (index >= outputs.size()) return false;
            outputs[index] ^= latest(tag)[2];
        }
        return true;
    }

   private:
    static void set(Word& tag, Word entry) { tag = (tag & low_mask(kStateBits)) | entry << kStateBits; }
    const Word* latest(Word tag) const {
        require(tag >> kStateBits <= entries_.size(), "A segment has changed a shot's tag.");
        return entries_.groups.row((tag >> kStateBits) - 1);
    }

    // The entry before, the node and the index of a word of outputs, and its bits.
    GroupTable entries_{3};
};

class Counting : public Passage {
   public:
    Counting(const Flow& flow, const RunOptions& options, Rng& rng, Job& job, Counts& counts)
        : Passage(flow, options, rng, job), counts_(counts) {}

    void count(uint64_t shots, bool histogram) {
        GroupList groups(flow_.width);
        groups.append(std::vector<Word>(flow_.width).data(), shots);
        groups = run(std::move(groups));
        std::vector<Word> outputs(flow_.first_extra() / 64);
        for (size_t g = 0; g < groups.size(); g++) {
            job_.poll();
            if (!histories_.write(groups.row(g)[0], outputs)) continue;
            counts_.kept += groups.count(g);
            if (groups.row(g)[0] >> kStateBits) counts_.flipped += groups.count(g);
            if (histogram) counts_.histogram.add(outputs.data(), groups.count(g));
        }
        counts_.walk += walked;
        counts_.nominal_seconds += nominal_seconds(groups_made_, flow_.width, walked);
    }

   private:
    GroupList run_segment(size_t index, GroupList& groups) override {
        const Node& node = flow_.nodes[index];
        const Segment& segment = node.engine->segment;
        const Layers& layers = node.engine->layers.value();
        GroupList starts(layers.width);
        // To find which shots have failed, a group's index takes the place of its history for the while.
        std::vector<Word> swaps(node.other ? groups.size() : 0);
        for (size_t g = 0; g < groups.size(); g++) {
            Word* row = starts.append(layers.first_row.data(), groups.count(g));
            enter(node, loads(segment), groups.row(g), row);
            if (node.other)
                row[segment.first_output / 64] ^= swaps[g] = (groups.row(g)[0] >> kStateBits ^ g) << kStateBits;
        }

        GroupTable after(flow_.width);
        std::vector<Word> outputs(words_for(segment.num_outputs));
        groups_made_ +=
            groups.size() + tally(layers, starts, options_.max_bytes, rng_, job_, [&](GroupList& survivors) {
                walk_segment(*node.engine, survivors, false, [&](uint32_t group, uint64_t shots, const Word* flips) {
                    for (size_t w = 0; w < outputs.size(); w++)
                        outputs[w] = survivors.row(group)[segment.first_output / 64 + w] ^ flips[w];
                    if (node.other) {
                        const size_t origin = outputs[0] >> kStateBits;
                        outputs[0] ^= swaps.at(origin);
                        groups.count(origin) -= shots;
                    }
                    spread(node, outputs.data(),
                           [&](size_t at, Word bits) { histories_.add(outputs[0], index, at, bits); });
                    after.add(outputs.data(), shots);
                });
                note_memory(histories_.bytes() +
                            (2 * groups.size() + after.size()) * GroupTable::bytes_per_group(layers.width));
            });
        GroupList failed(flow_.width);
        for (size_t g = 0; g < swaps.size(); g++)
            if (groups.count(g)) failed.append(groups.row(g), groups.count(g));
        groups = std::move(after.groups);
        return failed;
    }

    void begin_try(const Node& node, uint32_t, GroupList& groups) override {
        counts_.tries += groups.total_shots();
        for (size_t g = 0; g < groups.size(); g++) histories_.forget_since(groups.row(g)[0], node.next);
    }

    void run_out_of_tries(GroupList& groups) override {
        counts_.out_of_tries += groups.total_shots();
        groups.clear();
    }

    Counts& counts_;
    Histories histories_;
    uint64_t groups_made_ = 0;
};

}  // namespace

Counts Flow::count(uint64_t shots, bool histogram, const RunOptions& options, Rng& rng, Job& job) const {
    require(use == Use::kCounts, "This flow cannot count.");
    Counts counts{0, 0, GroupTable(first_extra() / 64), {}};
    for (uint64_t size = Passage::first_size(*this, options); (size = std::min(size, shots));) {
        Counting counting(*this, options, rng, job, counts);
        counting.count(size, histogram);
        shots -= size;
        size = counting.next_size(size);
    }
    return counts;
}

}  // namespace tusq
