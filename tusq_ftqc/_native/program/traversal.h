// One batch of shots on its way through a program. Counts and records differ in how they draw faults and keep outputs.
#pragma once

#include <map>

#include "program/program.h"

namespace tusq {

class Traversal {
   public:
    Traversal(const Program& program, const RunOptions& options, Rng& rng, Job& job)
        : program_(program),
          options_(options),
          rng_(rng),
          job_(job),
          tries_(program.most_tries.size()),
          states_(program.state_tolerance) {}
    virtual ~Traversal() = default;

    // Takes the groups from the first node to the end, and returns what is left of them.
    GroupList run(GroupList groups);

    // The most shots that the next batch may have, if this one had so many. Memory grows no faster than the shots, and
    // there may be a few of a kind that has not been seen.
    uint64_t next_size(uint64_t shots) const;
    static uint64_t first_size(const Program& program, const RunOptions& options) {
        return std::max<size_t>(1, options.max_bytes / program.bytes_a_shot);
    }

    WalkCounts walked;

   protected:
    // Returns the shots that are to try again.
    virtual GroupList run_segment(size_t node, GroupList& groups) = 0;
    // For a node that begins a try.
    virtual void begin_try(const Node& node, uint32_t number, GroupList& groups) = 0;
    virtual void run_out_of_tries(GroupList& groups) = 0;
    // Hears which sides of a branch the shots take.
    virtual void note_branch(size_t /*node*/, bool /*any_next*/, bool /*any_other*/) {}

    // XORs into a segment's row what follows from the row that its shot carries.
    static void enter(const Node& node, bool loads, const Word* carried, Word* row) {
        node.engine->apply_inputs(carried + 1, row);
        row[0] ^= loads ? carried[0] & low_mask(kStateBits) : 0;
        Word* const carried_on = row + node.engine->segment.first_output / 64;
        carried_on[0] ^= node.passes_state ? carried[0] : carried[0] & ~low_mask(kStateBits);
        for (const auto& [word, mask] : node.kept_slots.chunks) carried_on[1 + word] ^= carried[1 + word] & mask;
    }
    static bool loads(const Segment& segment) {
        return !segment.steps.empty() && segment.steps[0].kind == StepKind::kLoad;
    }

    // Calls write(index, bits) for each word of the program's outputs in which the segment's outputs set a bit.
    template <class Write>
    static void spread(const Node& node, const Word* outputs, Write write) {
        for (const OutputRange& range : node.ranges)
            for (size_t done = 0, n; done < range.count; done += n) {
                const size_t to = range.to + done;
                n = std::min(range.count - done, 64 - to % 64);
                if (const Word bits = get_bits(outputs, range.from + done, n)) write(to / 64, bits << to % 64);
            }
    }

    // Walks a segment, and then calls take(group, shots, flips of the outputs) for each leaf. The groups may be
    // all that are at the node, or a part.
    void walk_segment(const Engine& engine, const GroupList& groups, bool are_all,
                      const std::function<void(uint32_t, uint64_t, const Word*)>& take);
    // Notes the memory in use, of which this much is not the traversal's own.
    void note_memory(size_t more_bytes);

    const Program& program_;
    const RunOptions& options_;
    Rng& rng_;
    Job& job_;
    // For each loop, the try that the shots in it are on.
    std::vector<uint32_t> tries_;

   private:
    void visit(size_t index, GroupList groups);
    bool is_last_try(const Node& node) const {
        return tries_[node.loops.back()] >= program_.most_tries[node.loops.back()];
    }
    void send(size_t node, GroupList groups);
    void drop_unused_states();

    // By node. The earliest goes first, so branches rejoin, and the shots in a loop are all on the same try.
    std::map<size_t, GroupList> waiting_;
    StatePool states_;
    size_t used_state_bytes_ = 0, walk_bytes_ = 0, peak_bytes_ = 0;
};

}  // namespace tusq
