// Records of a program. Each shot has a row of its own, and the high half of its header is its index in the batch.
#include "outputs/leaf_assignment.h"
#include "program/traversal.h"

namespace tusq {
namespace {

// A batch of this many shots stays in the processor's cache. It grows only if that saves much walking.
constexpr size_t kFirstBatch = 1 << 15, kBatchApart = 1 << 13;
constexpr size_t kRowsAtOnce = 512;

class SamplingTraversal : public Traversal {
   public:
    SamplingTraversal(const Program& program, size_t first_shot, size_t shots, const FaultSource& given,
                      bool with_tries, bool apart, const RunOptions& options, Rng& rng, Job& job)
        : Traversal(program, options, rng, job),
          given_(given),
          first_shot_(first_shot),
          shots_(shots),
          with_tries_(with_tries),
          width_(with_tries ? words_for(program.record_bits()) : program.first_extra() / 64 + 1),
          records_(shots * width_),
          own_states_(apart * shots << program.edge_qubits) {
        GroupList groups(program.width);
        std::vector<Word> row(program.width);
        for (Word shot = 0; shot < shots; shot++) groups.append(row.data(), 1)[0] = shot << kStateBits;
        run(std::move(groups));
    }

    // With small states, a larger batch loses more in the processor's cache than it saves in the walk.
    bool walk_is_costly() const { return walked.amplitudes > 1000 * double(walked.leaves) + 40 * rows_drawn_; }

    // Loading and keeping a state cost the tree about as much again as its other work on a leaf.
    bool was_better_apart() const {
        return program_.can_walk_apart &&
               is_better_apart(walked.nanoseconds() + 250 * double(walked.leaves), cost_apart_);
    }

    void write(const std::vector<Destination>& destinations) const {
        const size_t most_rows = std::max<size_t>(8, (1 << 12) / width_);
        std::vector<Word> rows(most_rows * width_);
        for (size_t first = 0; first < shots_; first += most_rows) {
            job_.poll();
            const size_t n = std::min(most_rows, shots_ - first);
            for (size_t w = 0; w < width_; w++)
                for (size_t i = 0; i < n; i++) rows[i * width_ + w] = records_[w * shots_ + first + i];
            for (const Destination& to : destinations) write_rows(to, first_shot_ + first, rows.data(), width_, n);
        }
    }

    uint64_t out_of_tries = 0;

   private:
    Word& record(Word header, size_t word) { return records_.at(word * shots_ + (header >> kStateBits)); }

    // In the order of the groups, by whose indices they name their shots.
    std::vector<GivenFault> given_faults(const Node& node, const GroupList& groups) const {
        if (program_.use != Use::kGivenFaults || node.first_site == node.end_site) return {};
        std::vector<uint32_t> tries;
        for (size_t loop : node.loops) tries.push_back(tries_[loop]);
        std::vector<Word> shots;
        for (size_t g = 0; g < groups.size(); g++) shots.push_back(first_shot_ + (groups.row(g)[0] >> kStateBits));
        std::vector<GivenFault> faults = given_(node, tries, shots);
        std::ranges::sort(faults, {}, &GivenFault::shot);
        require(faults.empty() || faults.back().shot < shots.size(), "A fault belongs to no shot.");
        return faults;
    }

    GroupList run_segment(size_t index, GroupList& groups) override {
        const Node& node = program_.nodes[index];
        const Segment& segment = node.engine->segment;
        const size_t shots = groups.size(), stride = node.engine->drawer.value().width;
        const size_t key_width = segment.first_output / 64;
        const bool is_apart = !segment.steps.empty() && !own_states_.empty();
        const bool walks = !segment.steps.empty() && !is_apart, has_state = loads(segment);
        cost_apart_ += node.engine->backend->cost_apart * double(shots);
        rows_.resize(std::max(rows_.size(), (walks ? shots : kRowsAtOnce) * stride));
        group_of_shot_.resize(std::max(group_of_shot_.size(), shots));
        rows_drawn_ += double(shots);
        auto leave = [&](size_t first, size_t n, const Word* outputs) {
            for (size_t shot = first; shot < first + n; shot++, outputs += stride) {
                copy_row(groups.row(shot), outputs, program_.width);
                spread(node, outputs, [&](size_t at, Word bits) { record(outputs[0], at) ^= bits; });
            }
        };

        const std::vector<GivenFault> faults = given_faults(node, groups);
        auto fault = faults.begin();
        GroupTable keys(key_width, walks * std::min(shots, num_keys_));
        for (size_t first = 0; first < shots; first += kRowsAtOnce) {
            job_.poll();
            const size_t n = std::min(kRowsAtOnce, shots - first);
            Word* rows = &rows_[walks * first * stride];
            node.engine->drawer->draw(rng_, rows, n);
            for (; fault != faults.end() && fault->shot < first + n; ++fault)
                node.engine->apply_fault(fault->label - kCasesASite * node.first_site,
                                         rows + (fault->shot - first) * stride);
            for (size_t i = 0; i < n; i++) enter(node, has_state, groups.row(first + i), rows + i * stride);
            if (is_apart) {
                Amplitude* states[kRowsAtOnce];
                for (size_t i = 0; i < n; i++)
                    states[i] = &own_states_.at(groups.row(first + i)[0] >> kStateBits << program_.edge_qubits);
                node.engine->backend->walk_apart(rows, stride, n, states, rng_);
            }
            walks ? keys.add_each(rows, stride, n, &group_of_shot_[first]) : leave(first, n, rows + key_width);
        }
        if (walks) {
            num_keys_ = keys.size();
            LeafAssignment assignment(0, stride - key_width);
            assignment.begin(1);
            walk_segment(*node.engine, keys.groups, true, [&](uint32_t group, uint64_t n, const Word* flips) {
                assignment.take(0, group, n, flips, 1);
            });
            assignment.shuffle(keys.groups, rng_, job_);
            for (size_t first = 0; first < shots; first += kRowsAtOnce) {
                const size_t n = std::min(kRowsAtOnce, shots - first);
                assignment.assign({&group_of_shot_[first], n}, &rows_[first * stride + key_width], stride);
                leave(first, n, &rows_[first * stride + key_width]);
            }
        }
        note_memory((records_.size() + 2 * own_states_.size() + rows_.size() + shots * (program_.width + 2)) *
                        sizeof(Word) +
                    keys.size() * GroupTable::bytes_per_group(stride));
        return GroupList(program_.width);
    }

    void begin_try(const Node& node, uint32_t number, GroupList& groups) override {
        const size_t field = program_.first_extra() + 32 * (node.loops.back() + 1);
        for (size_t shot = 0; shot < groups.size() && (with_tries_ || !node.ranges.empty()); shot++) {
            const Word header = groups.row(shot)[0];
            for (const OutputRange& range : node.ranges)
                for (size_t at = range.to, end = std::min(range.to + range.count, 64 * width_); at < end;
                     at = at / 64 * 64 + 64)
                    record(header, at / 64) &= ~(low_mask(end - at) << at % 64);
            if (with_tries_) record(header, field / 64) ^= Word{number ^ (number - 1)} << field % 64;
        }
    }

    void run_out_of_tries(GroupList& groups) override {
        for (size_t shot = 0; shot < groups.size(); shot++) {
            Word& flags = record(groups.row(shot)[0], program_.first_extra() / 64);
            out_of_tries += !(flags & 1);
            flags |= 1;
        }
    }

    const FaultSource& given_;
    const size_t first_shot_, shots_;
    const bool with_tries_;
    const size_t width_;
    // Word by word, as a segment writes the same few of every shot.
    std::vector<Word> records_;
    // Empty unless the shots are walked apart.
    std::vector<Amplitude> own_states_;
    std::vector<Word> rows_;
    std::vector<uint32_t> group_of_shot_;
    double rows_drawn_ = 0, cost_apart_ = 0;
    // In the last segment that walked.
    size_t num_keys_ = 0;
};

}  // namespace

Program::UnusualShots Program::sample(size_t shots, const std::vector<Destination>& destinations,
                                      const FaultSource& given, const RunOptions& options, Rng& rng, Job& job) const {
    require(use == (given ? Use::kGivenFaults : Use::kRecords), "This program cannot give these records.");
    if (!width) {
        const Engine& whole = *nodes[0].engine;
        return {sample_records(whole.segment, *whole.drawer, *whole.backend, shots, destinations, options, rng, job),
                0};
    }
    const bool with_tries = std::ranges::any_of(
        destinations, [&](const Destination& to) { return to.first_output + to.num_outputs > first_extra(); });
    uint64_t out_of_tries = 0;
    size_t size = std::min<size_t>(kFirstBatch, Traversal::first_size(*this, options));
    if (can_walk_apart) size = std::min(size, trial_size(shots));
    bool apart = options.always_apart && can_walk_apart;
    for (size_t first = 0; (size = std::min(size, shots - first));) {
        const SamplingTraversal batch(*this, first, size, given, with_tries, apart, options, rng, job);
        batch.write(destinations);
        out_of_tries += batch.out_of_tries;
        first += size;
        apart = apart || batch.was_better_apart();
        const size_t wanted = apart ? kBatchApart : batch.walk_is_costly() ? 8 * size : std::max(size, kFirstBatch);
        size = std::min<uint64_t>({wanted, batch.next_size(size), kLargestBatch});
    }
    return {0, out_of_tries};
}

}  // namespace tusq
