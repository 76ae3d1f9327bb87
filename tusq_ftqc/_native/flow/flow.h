// A program in segments, as a graph that shots pass through.
#pragma once

#include "engine/engine.h"
#include "flow/condition.h"
#include "outputs/counts.h"
#include "outputs/records.h"

namespace tusq {

// A segment's outputs begin with the row that a shot carries on. That is a tag word, whose low half numbers the shot's
// state, and then the parities that later segments and conditions depend on.

// Bits of a segment's outputs, and their place among the whole program's.
struct BitRun {
    size_t from, to, count;
};

enum class NodeKind {
    // In counts, if `other` is not 0: a try that leaves no trace when it fails its checks. Those shots go there as
    // they came, so the tally never follows them.
    kSegment,
    // Shots that meet the condition go to `other`.
    kBranch,
    // The same, but on a loop's last try they stay, and have run out of tries.
    kRequire,
    kFirstTry,
    // Forgets the outputs of the try, and goes back. It comes after all other nodes of its loop.
    kRetry,
};

struct Node {
    NodeKind kind;
    // One past the last node is the end.
    size_t next, other;
    size_t loop;
    const Engine* engine;
    // Whether a segment leaves the state alone.
    bool passes_state;
    // For a retry: the places to forget.
    std::vector<BitRun> runs;
    Condition condition;
};

struct Flow {
    // The engines must outlive it.
    Flow(std::vector<Node> nodes, std::vector<uint32_t> most_tries, size_t carried_bits, size_t num_outputs, Use use);

    // In records, the words after the outputs hold 32 bits that are 1 if the shot ran out of tries, and then as many
    // for the tries of each loop. In counts, a shot that sets any bit there is discarded.
    size_t first_extra() const { return 64 * std::max<size_t>(1, words_for(num_outputs)); }
    size_t record_bits() const { return first_extra() + 32 * (most_tries.size() + 1) * !most_tries.empty(); }

    Counts count(uint64_t shots, bool histogram, const RunOptions& options, Rng& rng, Job& job) const;
    // Returns the shots that ran out of tries.
    uint64_t sample(size_t shots, const std::vector<Destination>& destinations, const RunOptions& options, Rng& rng,
                    Job& job) const;

    std::vector<Node> nodes;
    // For each loop.
    std::vector<uint32_t> most_tries;
    // Of a carried row, with its tag.
    size_t width;
    size_t num_outputs;
    Use use;
    // The most that a segment loads or keeps, and whether every one can walk shots apart.
    size_t edge_qubits = 0;
    bool can_walk_apart = true;
    // About the most memory that one more shot can need.
    size_t bytes_a_shot;
};

}  // namespace tusq
