// Records of a flow. Each shot has a row of its own, and the high half of its tag is its index in the batch.
#include "flow/passage.h"
#include "outputs/leaf_assignment.h"

namespace tusq {
namespace {

// A batch of this many shots stays in the processor's cache. It grows only if that saves much walking.
constexpr size_t kFirstBatch = 1 << 15, kBatchApart = 1 << 13;
constexpr size_t kRowsAtOnce = 512;

class Sampling : public Passage {
   public:
    Sampling(const Flow& flow, size_t shots, bool with_tries, bool apart, const RunOptions& options, Rng& rng, Job& job)
        : Passage(flow, options, rng, job),
          shots_(shots),
          with_tries_(with_tries),
          width_(with_tries ? words_for(flow.record_bits()) : flow.first_extra() / 64 + 1),
          records_(shots * width_),
          own_states_(apart * shots << flow.edge_qubits) {
        GroupList groups(flow.width);
        std::vector<Word> row(flow.width);
        for (Word shot = 0; shot < shots; shot++) groups.append(row.data(), 1)[0] = shot << kStateBits;
        run(std::move(groups));
    }

    // With small states, a larger batch loses more in the processor's cache than it saves in the walk.
    bool walk_is_costly() const { return walked.amplitudes > 1000 * double(walked.leaves) + 40 * rows_drawn_; }

    // Loading and keeping a state cost the tree about as much again as its other work on a leaf.
    bool was_better_apart() const {
        return flow_.can_walk_apart && is_better_apart(walked.nanoseconds() + 250 * double(walked.leaves), cost_apart_);
    }

    void write(const std::vector<Destination>& destinations, size_t first_shot) const {
        const size_t most_rows = std::max<size_t>(8, (1 << 12) / width_);
        std::vector<Word> rows(most_rows * width_);
        for (size_t first = 0; first < shots_; first += most_rows) {
            job_.poll();
            const size_t n = std::min(most_rows, shots_ - first);
            for (size_t w = 0; w < width_; w++)
                for (size_t i = 0; i < n; i++) rows[i * width_ + w] = records_[w * shots_ + first + i];
            for (const Destination& to : destinations) write_rows(to, first_shot + first, rows.data(), width_, n);
        }
    }

    uint64_t out_of_tries = 0;

   private:
    Word& record(Word tag, size_t word) { return records_.at(word * shots_ + (tag >> kStateBits)); }

    GroupList run_segment(size_t index, GroupList& groups) override {
        const Node& node = flow_.nodes[index];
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
                copy_row(groups.row(shot), outputs, flow_.width);
                spread(node, outputs, [&](size_t at, Word bits) { record(outputs[0], at) ^= bits; });
            }
        };

        GroupTable keys(key_width, walks * std::min(shots, num_keys_));
        for (size_t first = 0; first < shots; first += kRowsAtOnce) {
            job_.poll();
            const size_t n = std::min(kRowsAtOnce, shots - first);
            Word* rows = &rows_[walks * first * stride];
            node.engine->drawer->draw(rng_, rows, n);
            for (size_t i = 0; i < n; i++) enter(node, has_state, groups.row(first + i), rows + i * stride);
            if (is_apart) {
                Amplitude* states[kRowsAtOnce];
                for (size_t i = 0; i < n; i++)
                    states[i] = &own_states_.at(groups.row(first + i)[0] >> kStateBits << flow_.edge_qubits);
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
        note_memory((records_.size() + 2 * own_states_.size() + rows_.size() + shots * (flow_.width + 2)) *
                        sizeof(Word) +
                    keys.size() * GroupTable::bytes_per_group(stride));
        return GroupList(flow_.width);
    }

    void begin_try(const Node& node, uint32_t number, GroupList& groups) override {
        const size_t field = flow_.first_extra() + 32 * (node.loop + 1);
        for (size_t shot = 0; shot < groups.size() && (with_tries_ || !node.runs.empty()); shot++) {
            const Word tag = groups.row(shot)[0];
            for (const BitRun& run : node.runs)
                for (size_t at = run.to, end = std::min(run.to + run.count, 64 * width_); at < end;
                     at = at / 64 * 64 + 64)
                    record(tag, at / 64) &= ~(low_mask(end - at) << at % 64);
            if (with_tries_) record(tag, field / 64) ^= Word{number ^ (number - 1)} << field % 64;
        }
    }

    void run_out_of_tries(GroupList& groups) override {
        for (size_t shot = 0; shot < groups.size(); shot++) {
            Word& flags = record(groups.row(shot)[0], flow_.first_extra() / 64);
            out_of_tries += !(flags & 1);
            flags |= 1;
        }
    }

    const size_t shots_;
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

uint64_t Flow::sample(size_t shots, const std::vector<Destination>& destinations, const RunOptions& options, Rng& rng,
                      Job& job) const {
    require(use == Use::kRecords, "This flow cannot give records.");
    const bool with_tries = std::ranges::any_of(
        destinations, [&](const Destination& to) { return to.first_output + to.num_outputs > first_extra(); });
    uint64_t out_of_tries = 0;
    size_t size = std::min<size_t>(kFirstBatch, Passage::first_size(*this, options));
    if (can_walk_apart) size = std::min(size, trial_size(shots));
    bool apart = options.always_apart && can_walk_apart;
    for (size_t first = 0; (size = std::min(size, shots - first));) {
        const Sampling batch(*this, size, with_tries, apart, options, rng, job);
        batch.write(destinations, first);
        out_of_tries += batch.out_of_tries;
        first += size;
        apart = apart || batch.was_better_apart();
        const size_t wanted = apart ? kBatchApart : batch.walk_is_costly() ? 8 * size : std::max(size, kFirstBatch);
        size = std::min<uint64_t>({wanted, batch.next_size(size), kLargestBatch});
    }
    return out_of_tries;
}

}  // namespace tusq
