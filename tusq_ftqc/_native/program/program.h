// The compiled program: a graph of segments and control nodes, through which shots pass.
#pragma once

#include "engine/engine.h"
#include "outputs/counts.h"
#include "outputs/records.h"
#include "program/condition.h"

namespace tusq {

// Between nodes a shot is its carried row: a header word, whose low half numbers the shot's state, and then slots,
// which hold the parities that later nodes depend on. A segment's outputs begin with the row that the shot carries on.

// Some bits of a segment's outputs, and their place among the whole program's.
struct OutputRange {
    size_t from, to, count;
};

enum class NodeKind {
    // In counts, if `other` is not 0: a try that leaves no trace when it fails its checks. Those shots go there as
    // they came, so the tally never follows them. On the loop's last try they are dropped.
    kSegment,
    // Shots that meet the condition go to `other`.
    kBranch,
    // The same, but on a loop's last try they stay, and have run out of tries.
    kRequire,
    kFirstTry,
    // Forgets the outputs of the try, and goes back. It comes after all other nodes of its loop.
    kRetry,
    // On the loop's last try all shots go to `other`.
    kLastTry,
};

struct Node {
    NodeKind kind;
    // One past the last node is the end.
    size_t next, other;
    // The loops that it is part of, from the outermost.
    std::vector<size_t> loops;
    Condition condition;
    // For a retry: the places to forget.
    std::vector<OutputRange> ranges;
    // For a branch, if it is not 0: a copy of every shot goes there too.
    size_t copied_to;

    // The rest is for a segment.
    const Engine* engine;
    // Whether it leaves the state alone, and a mask of the slots that it leaves alone.
    bool passes_state;
    SparseBits kept_slots;
    // Its noise operations among the program's, which are numbered in the order of the text.
    size_t first_site, end_site;
};

// A physical fault, and the index of its shot in some list. Its label counts sites from the start of the program.
struct GivenFault {
    uint64_t shot, label;
};

// Gives the faults of the listed shots at a segment. They are all on these tries of the loops around it.
using FaultSource = std::function<std::vector<GivenFault>(const Node&, const std::vector<uint32_t>& tries,
                                                          std::span<const Word> shots)>;

struct Program {
    // The engines must outlive it. With a width of 0 it is one segment whose shots carry nothing, not even a header.
    Program(std::vector<Node> nodes, std::vector<uint32_t> most_tries, size_t width, size_t num_outputs,
            size_t discards_end, double state_tolerance, Use use);

    // In records, the words after the outputs hold 32 bits that are 1 if the shot ran out of tries, and then as many
    // for the tries of each loop. In counts, a shot that sets any bit there is discarded.
    size_t first_extra() const { return 64 * std::max<size_t>(1, words_for(num_outputs)); }
    size_t record_bits() const { return first_extra() + 32 * (most_tries.size() + 1) * !most_tries.empty(); }

    Counts count(uint64_t shots, bool histogram, const RunOptions& options, Rng& rng, Job& job) const;

    struct UnusualShots {
        uint64_t resampled, out_of_tries;
    };
    // If the program is for given faults, the shots have those of `given` and no others.
    UnusualShots sample(size_t shots, const std::vector<Destination>& destinations, const FaultSource& given,
                        const RunOptions& options, Rng& rng, Job& job) const;

    std::vector<Node> nodes;
    // For each loop.
    std::vector<uint32_t> most_tries;
    // The words of a carried row.
    size_t width;
    size_t num_outputs;
    // In counts, discarded shots go on up to this node, so that their tries are counted too.
    size_t discards_end;
    // As for a StatePool.
    double state_tolerance;
    Use use;
    // The most that a segment loads or keeps, and whether every one can walk shots apart.
    size_t edge_qubits = 0;
    bool can_walk_apart = true;
    // About the most memory that one more shot can need.
    size_t bytes_a_shot;
};

}  // namespace tusq
