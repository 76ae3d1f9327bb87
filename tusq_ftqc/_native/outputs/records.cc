#include "outputs/records.h"

#include <cstring>
#include <map>

#include "outputs/leaf_assignment.h"

namespace tusq {
namespace {

// Rows are drawn and written in blocks of about this size, which stay in the processor's cache.
constexpr size_t kBlockWords = 1 << 13;
constexpr size_t kMinBlockRows = 64;
constexpr size_t kSmallBatch = 1 << 18;
// With several threads, each draws this many blocks before they are grouped.
constexpr size_t kBlocksAThread = 4;

class Recorder {
   public:
    Recorder(const Segment& segment, const ShotDrawer& drawer, const std::vector<Destination>& destinations, Rng& rng,
             Job& job)
        : segment_(segment),
          drawer_(drawer),
          destinations_(destinations),
          rng_(rng),
          job_(job),
          width_(drawer.width),
          key_width_(segment.first_output / 64),
          output_width_(width_ - key_width_),
          block_rows_(std::max(kMinBlockRows, kBlockWords / width_)),
          keys_(key_width_),
          assignment_(key_width_, output_width_) {}

    // If so, a larger batch would merge little work, and would no longer fit the processor's cache.
    bool walk_is_cheap = false;
    bool walks_apart = false;
    // By pruning.
    uint64_t resampled = 0;

    // With no steps, or with shots that are walked apart, nothing is grouped, and each block is written as it is drawn.
    void sample_ungrouped(size_t first_shot, size_t shots, const Backend& backend) {
        std::vector<std::vector<Word>> blocks(job_.threads);
        draw_blocks(shots, [&](size_t first, size_t n, size_t worker, Rng& rng) {
            blocks[worker].resize(n * width_);
            drawer_.draw(rng, blocks[worker].data(), n);
            if (walks_apart) backend.walk_apart(blocks[worker].data(), width_, n, nullptr, rng);
            write(first_shot + first, blocks[worker].data() + key_width_, width_, n);
        });
    }

    // Returns the shots that it took, which are fewer than the most if memory is short.
    size_t sample_batch(size_t first_shot, size_t most_shots, const Backend& backend, const RunOptions& options) {
        const size_t shots = draw_and_group(most_shots, options.max_bytes);
        if (const uint64_t moved = prune(keys_.groups, segment_.key_bits(), options.pruning, rng_)) {
            replace_dropped_shots();
            resampled += moved;
        }
        const WalkCounts walked = walk(segment_, backend, keys_.groups, options.cache, rng_, job_, assignment_);
        walk_is_cheap = walked.amplitudes + 200 * double(walked.leaves) < 10 * double(shots);
        walks_apart =
            !options.pruning.samples && is_better_apart(walked.nanoseconds(), backend.cost_apart * double(shots));
        assignment_.shuffle(keys_.groups, rng_, job_);

        for_each_block(shots, [&](size_t first, size_t n) {
            assignment_.assign({&group_of_shot_[first], n}, outputs_of(first), output_width_);
            write(first_shot + first, outputs_of(first), output_width_, n);
        });
        return shots;
    }

   private:
    Word* outputs_of(size_t shot) { return &outputs_[shot * output_width_]; }

    // Stops while the batch still fits even if every shot has a leaf of its own.
    size_t draw_and_group(size_t most_shots, size_t max_bytes) {
        const size_t bytes_a_shot = sizeof(Word) * (3 * output_width_ + 3);
        const size_t bytes_a_key = GroupTable::bytes_per_group(key_width_) + sizeof(Word) * 6;
        const size_t most_at_once = block_rows_ * (job_.threads > 1 ? kBlocksAThread * job_.threads : 1);
        most_shots = std::clamp<size_t>(max_bytes / bytes_a_shot, 1, most_shots);
        outputs_.clear();
        outputs_.resize(most_shots * output_width_);
        group_of_shot_.resize(most_shots);
        keys_.clear();

        LargeVector<Word> rows(std::min(most_shots, most_at_once) * width_);
        size_t shots = 0;
        for (size_t used = 0; shots < most_shots && used <= max_bytes;) {
            const size_t room = 1 + (max_bytes - used) / (bytes_a_shot + bytes_a_key);
            const size_t size = std::min({most_at_once, most_shots - shots, std::max(room, kMinBlockRows)});
            draw_blocks(size, [&](size_t first, size_t n, size_t, Rng& rng) {
                const Word* from = &rows[first * width_] + key_width_;
                Word* to = outputs_of(shots + first);
                drawer_.draw(rng, &rows[first * width_], n);
                with_known_width(output_width_, [=, stride = width_](auto width) {
                    for (size_t row = 0; row < n; row++) copy_row(to + row * width, from + row * stride, width);
                });
            });
            keys_.add_each(rows.data(), width_, size, &group_of_shot_[shots]);
            shots += size;
            used = shots * bytes_a_shot + keys_.size() * bytes_a_key;
        }
        group_of_shot_.resize(shots);
        return shots;
    }

    // Each shot of a dropped key becomes a copy of one whose key grew, with its record flips, which belong together.
    void replace_dropped_shots() {
        std::vector<uint32_t> had(keys_.size());
        for (uint32_t group : group_of_shot_) had[group]++;
        std::vector<uint32_t> dropped;
        std::map<uint32_t, std::vector<uint32_t>> donors;
        for (uint32_t shot = 0; shot < group_of_shot_.size(); shot++) {
            const uint32_t group = group_of_shot_[shot];
            if (!keys_.groups.count(group)) dropped.push_back(shot);
            if (keys_.groups.count(group) > had[group]) donors[group].push_back(shot);
        }
        for (const auto& [group, shots] : donors)
            for (uint64_t n = keys_.groups.count(group) - had[group]; n--;) {
                std::swap(dropped.back(), dropped[rng_.below(dropped.size())]);
                copy_row(outputs_of(dropped.back()), outputs_of(shots[rng_.below(shots.size())]), output_width_);
                group_of_shot_[dropped.back()] = group;
                dropped.pop_back();
            }
    }

    template <class Work>
    void for_each_block(size_t shots, Work work) {
        for (size_t first = 0; first < shots; first += block_rows_) {
            job_.poll();
            work(first, std::min(block_rows_, shots - first));
        }
    }

    template <class Work>
    void draw_blocks(size_t shots, Work work) {
        std::vector<Rng> rngs;
        for_each_block(shots, [&](size_t, size_t) { rngs.push_back(rng_.fork()); });
        job_.parallel_for(rngs.size(), [&](size_t block, size_t worker) {
            Rng rng = rngs[block];
            work(block * block_rows_, std::min(block_rows_, shots - block * block_rows_), worker, rng);
        });
    }

    void write(size_t first_shot, Word* outputs, size_t stride, size_t num_rows) const {
        for (size_t r = 0; r < num_rows && !segment_.differences.empty(); r++)
            sum_differences(segment_.differences, outputs + r * stride);
        for (const Destination& destination : destinations_)
            write_rows(destination, first_shot, outputs, stride, num_rows);
    }

    const Segment& segment_;
    const ShotDrawer& drawer_;
    const std::vector<Destination>& destinations_;
    Rng& rng_;
    Job& job_;
    const size_t width_, key_width_, output_width_, block_rows_;
    // For each shot of a batch: the outputs that its faults flip, and its key's group.
    LargeVector<Word> outputs_;
    LargeVector<uint32_t> group_of_shot_;
    GroupTable keys_;
    LeafAssignment assignment_;
};

}  // namespace

void write_rows(const Destination& to, size_t first_shot, const Word* rows, size_t stride, size_t num_rows) {
    const size_t row_bytes = to.row_bytes(), bits_per_store = to.bit_packed ? 64 : 8;
    uint8_t *out = to.data + first_shot * row_bytes, *const end = out + num_rows * row_bytes;
    const size_t first_output = to.first_output, num_outputs = to.num_outputs;
    const bool bit_packed = to.bit_packed;
    if (bit_packed && num_outputs && (first_output % 64 == 0 || first_output % 64 + num_outputs <= 64)) {
        // The common case, in which no word straddles two. It goes as far as whole words can be stored.
        const size_t whole = num_rows - std::min(num_rows, (7 + row_bytes - 1) / row_bytes), shift = first_output % 64;
        const Word mask = low_mask((num_outputs - 1) % 64 + 1), *from = rows + first_output / 64;
        with_known_width(words_for(num_outputs), [=](auto width) {
#pragma GCC unroll 4
            for (size_t row = 0; row < whole; row++) {
                const Word last = from[row * stride + width - 1] >> shift & mask;
                std::memcpy(out + row * row_bytes, from + row * stride, 8 * (width - 1));
                std::memcpy(out + row * row_bytes + 8 * (width - 1), &last, 8);
            }
        });
        num_rows -= whole, rows += whole * stride, out += whole * row_bytes;
    }
    for (size_t row = 0; row < num_rows; row++, rows += stride, out += row_bytes) {
        uint8_t* at = out;
        for (size_t bit = 0; bit < num_outputs; bit += bits_per_store, at += 8) {
            Word word = get_bits(rows, first_output + bit, std::min(bits_per_store, num_outputs - bit));
            // Spreads 8 bits over 8 bytes.
            if (!bit_packed)
                word =
                    (((word * 0x0101010101010101 & 0x8040201008040201) + 0x7F7F7F7F7F7F7F7F) >> 7) & 0x0101010101010101;
            // A whole word may spill into the next rows, which are written later.
            if (end - at >= 8) [[likely]] {
                std::memcpy(at, &word, 8);
            } else {
                std::memcpy(at, &word, size_t(end - at));
            }
        }
    }
}

uint64_t sample_records(const Segment& segment, const ShotDrawer& drawer, const Backend& backend, size_t shots,
                        const std::vector<Destination>& destinations, const RunOptions& options, Rng& rng, Job& job) {
    require(segment.first_output % 64 == 0 && (segment.steps.empty() ? !segment.first_output : segment.num_outputs) &&
                std::ranges::none_of(segment.steps,
                                     [](const Step& step) {
                                         return step.kind == StepKind::kForce || step.kind == StepKind::kLoad ||
                                                step.kind == StepKind::kKeep;
                                     }),
            "This segment cannot give records.");
    Recorder recorder(segment, drawer, destinations, rng, job);
    recorder.walks_apart = options.always_apart && std::isfinite(backend.cost_apart);
    recorder.walk_is_cheap = segment.steps.size() < 64 &&
                             std::ranges::all_of(segment.steps, [](const Step& step) { return step.qubits < 6; });
    for (size_t first = 0, batch; first < shots; first += batch) {
        const bool prunes = options.pruning.samples;
        batch = std::min(shots - first, recorder.walk_is_cheap && !prunes ? kSmallBatch : kLargestBatch);
        if (!first && std::isfinite(backend.cost_apart) && !prunes) batch = std::min(batch, trial_size(shots));
        if (segment.steps.empty() || recorder.walks_apart) {
            recorder.sample_ungrouped(first, batch, backend);
        } else {
            batch = recorder.sample_batch(first, batch, backend, options);
        }
    }
    return recorder.resampled;
}

}  // namespace tusq
