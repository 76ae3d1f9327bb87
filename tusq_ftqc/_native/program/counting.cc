// Counts of a program. The tally draws each segment's faults for whole groups, and groups merge again after it.
#include "errors/tally.h"
#include "program/traversal.h"

namespace tusq {
namespace {

// The outputs that shots have set so far, as a tree, so that a row's width does not grow with the program. The high
// half of a row's header is its history: its latest entry, or one of the values below.
class Histories {
   public:
    // A shot that is already discarded needs no outputs, so all such shots can merge.
    static constexpr Word kEmpty = 0, kDiscarded = 1, kOutOfTries = 2, kFirstEntry = 3;

    static Word of(Word header) { return header >> kStateBits; }
    static void set(Word& header, Word history) { header = (header & low_mask(kStateBits)) | history << kStateBits; }
    static bool is_discarded(Word header) { return of(header) == kDiscarded || of(header) == kOutOfTries; }

    size_t bytes() const { return entries_.size() * GroupTable::bytes_per_group(3); }

    void add(Word& header, size_t node, size_t index, Word bits) {
        const Word entry[3] = {of(header), node << 32 | index, bits};
        set(header, kFirstEntry + entries_.add(entry, 1));
    }

    void forget_since(Word& header, size_t node) const {
        while (of(header) >= kFirstEntry && latest(header)[1] >> 32 >= node) set(header, latest(header)[0]);
    }

    // Fills a row of outputs, unless the shot is discarded or some lie beyond the row.
    bool write(Word header, std::vector<Word>& outputs) const {
        std::ranges::fill(outputs, 0);
        for (; of(header) >= kFirstEntry; set(header, latest(header)[0])) {
            const auto index = uint32_t(latest(header)[1]);
            if (index >= outputs.size()) return false;
            outputs[index] ^= latest(header)[2];
        }
        return of(header) == kEmpty;
    }

   private:
    const Word* latest(Word header) const {
        require(of(header) - kFirstEntry < entries_.size(), "A segment has changed a shot's header.");
        return entries_.groups.row(of(header) - kFirstEntry);
    }

    // The history before, the node and the index of a word of outputs, and its bits.
    GroupTable entries_{3};
};

class CountingTraversal : public Traversal {
   public:
    CountingTraversal(const Program& program, const RunOptions& options, Rng& rng, Job& job, Counts& counts)
        : Traversal(program, options, rng, job), counts_(counts) {}

    void count(uint64_t shots, bool histogram) {
        GroupList groups(program_.width);
        groups.append(std::vector<Word>(program_.width).data(), shots);
        groups = run(std::move(groups));
        std::vector<Word> outputs(program_.first_extra() / 64);
        for (size_t g = 0; g < groups.size(); g++) {
            job_.poll();
            if (!histories_.write(groups.row(g)[0], outputs)) continue;
            counts_.kept += groups.count(g);
            if (Histories::of(groups.row(g)[0]) != Histories::kEmpty) counts_.flipped += groups.count(g);
            if (histogram) counts_.histogram.add(outputs.data(), groups.count(g));
        }
        counts_.walk += walked;
        counts_.nominal_seconds += nominal_seconds(groups_made_, program_.width, walked);
    }

   private:
    GroupList run_segment(size_t index, GroupList& groups) override {
        const Node& node = program_.nodes[index];
        const Segment& segment = node.engine->segment;
        const Layers& layers = node.engine->layers.value();
        GroupList starts(layers.width);
        // To find which shots have failed, a group's index takes the place of its history for the while.
        std::vector<Word> swaps(node.other ? groups.size() : 0);
        for (size_t g = 0; g < groups.size(); g++) {
            if (index >= program_.discards_end && Histories::is_discarded(groups.row(g)[0])) {
                groups.count(g) = 0;
                continue;
            }
            Word* row = starts.append(layers.first_row.data(), groups.count(g));
            enter(node, loads(segment), groups.row(g), row);
            if (node.other)
                row[segment.first_output / 64] ^= swaps[g] = (groups.row(g)[0] >> kStateBits ^ g) << kStateBits;
        }

        if (!starts.size()) {
            groups.clear();
            return GroupList(program_.width);
        }

        GroupTable after(program_.width);
        std::vector<Word> outputs(words_for(segment.num_outputs));
        groups_made_ +=
            kGroupsAVisit + groups.size() +
            tally(layers, starts, options_.max_bytes, rng_, job_, [&](GroupList& survivors) {
                walk_segment(*node.engine, survivors, false, [&](uint32_t group, uint64_t shots, const Word* flips) {
                    for (size_t w = 0; w < outputs.size(); w++)
                        outputs[w] = survivors.row(group)[segment.first_output / 64 + w] ^ flips[w];
                    if (node.other) {
                        const size_t origin = outputs[0] >> kStateBits;
                        outputs[0] ^= swaps.at(origin);
                        groups.count(origin) -= shots;
                    }
                    spread(node, outputs.data(),
                           [&](size_t at, Word bits) { note_outputs(outputs[0], index, at, bits); });
                    after.add(outputs.data(), shots);
                });
                note_memory(histories_.bytes() +
                            (2 * groups.size() + after.size()) * GroupTable::bytes_per_group(layers.width));
            });
        GroupList failed(program_.width);
        for (size_t g = 0; g < swaps.size(); g++)
            if (groups.count(g)) failed.append(groups.row(g), groups.count(g));
        groups = std::move(after.groups);
        return failed;
    }

    void note_outputs(Word& header, size_t node, size_t word, Word bits) {
        if (Histories::is_discarded(header)) return;
        // In a loop, a postselected detector counts only if no other try follows.
        const bool discards = 64 * word >= program_.first_extra() && program_.nodes[node].loops.empty();
        discards ? Histories::set(header, Histories::kDiscarded) : histories_.add(header, node, word, bits);
    }

    void begin_try(const Node& node, uint32_t, GroupList& groups) override {
        for (size_t g = 0; g < groups.size(); g++) {
            counts_.tries += groups.count(g);
            counts_.has_tries_of_discards |= Histories::is_discarded(groups.row(g)[0]);
            histories_.forget_since(groups.row(g)[0], node.next);
        }
    }

    void run_out_of_tries(GroupList& groups) override {
        for (size_t g = 0; g < groups.size(); g++) {
            if (Histories::of(groups.row(g)[0]) != Histories::kOutOfTries) counts_.out_of_tries += groups.count(g);
            Histories::set(groups.row(g)[0], Histories::kOutOfTries);
        }
    }

    void note_branch(size_t node, bool any_next, bool any_other) override {
        counts_.sides_taken[node] |= any_next | any_other << 1;
    }

    // Starting on a segment costs about as much as making so many groups.
    static constexpr uint64_t kGroupsAVisit = 32;

    Counts& counts_;
    Histories histories_;
    uint64_t groups_made_ = 0;
};

}  // namespace

Counts Program::count(uint64_t shots, bool histogram, const RunOptions& options, Rng& rng, Job& job) const {
    if (!width) {
        const Engine& whole = *nodes[0].engine;
        return tusq::count(whole.segment, whole.layers.value(), *whole.backend, shots, histogram, options, rng, job);
    }
    require(use == Use::kCounts, "This program cannot count.");
    Counts counts{0, 0, GroupTable(first_extra() / 64), {}};
    counts.sides_taken.resize(nodes.size());
    for (uint64_t size = Traversal::first_size(*this, options); (size = std::min(size, shots));) {
        CountingTraversal counting(*this, options, rng, job, counts);
        counting.count(size, histogram);
        shots -= size;
        size = counting.next_size(size);
    }
    return counts;
}

}  // namespace tusq
