#include "results/records.h"

#include <cstring>
#include <map>

#include "results/deck.h"

namespace tusq {
namespace {

// Rows are drawn and written in blocks of about this size, which stay in the processor's cache.
constexpr size_t kBlockWords = 1 << 13;
constexpr size_t kMinBlockRows = 64;
constexpr size_t kSmallBatch = 1 << 18;

class Recorder {
   public:
    Recorder(const Program& program, const ShotDrawer& drawer, const std::vector<Destination>& destinations, Rng& rng,
             Job& job)
        : program_(program),
          drawer_(drawer),
          destinations_(destinations),
          rng_(rng),
          job_(job),
          width_(drawer.width),
          key_width_(program.first_output / 64),
          block_rows_(std::max(kMinBlockRows, kBlockWords / width_)),
          keys_(key_width_),
          deck_(key_width_, width_ - key_width_) {}

    // If so, a larger batch would merge little work, and would no longer fit the processor's cache.
    bool walk_is_cheap = false;
    bool walks_apart = false;

    // As many shots as fit even if every one has a key and a leaf of its own.
    size_t batch_size(size_t max_bytes) const {
        const size_t per_shot =
            sizeof(Word) * (3 * width_ - 2 * key_width_ + 6) + GroupTable::bytes_per_group(key_width_);
        return std::clamp<size_t>(max_bytes / per_shot, 1, size_t{1} << 30);
    }

    // With no steps, or with shots that are walked apart, nothing is grouped, and each block is written as it is drawn.
    void sample_ungrouped(size_t first_shot, size_t shots, const Backend& backend) {
        std::vector<std::vector<Word>> blocks(job_.threads);
        draw_blocks(shots, [&](size_t first, size_t n, size_t worker, Rng& rng) {
            blocks[worker].resize(n * width_);
            drawer_.draw(rng, blocks[worker].data(), n);
            if (walks_apart) backend.walk_apart(blocks[worker].data(), width_, n, nullptr, rng);
            write(first_shot + first, blocks[worker].data(), n);
        });
    }

    uint64_t sample(size_t first_shot, size_t shots, const Backend& backend, const RunOptions& options) {
        if (shots > capacity_) rows_.reset(new Word[(capacity_ = shots) * width_]);
        draw_blocks(shots, [&](size_t first, size_t n, size_t, Rng& rng) { drawer_.draw(rng, row(first), n); });

        keys_.clear();
        group_of_shot_.resize(shots);
        for_each_block(shots,
                       [&](size_t first, size_t n) { keys_.add_each(row(first), width_, n, &group_of_shot_[first]); });
        const uint64_t resampled = prune(keys_.groups, program_.key_bits(), options.pruning, rng_);
        if (resampled) replace_dropped_shots();
        const WalkCounts walked = walk(program_, backend, keys_.groups, options.cache, rng_, job_, deck_);
        walk_is_cheap = walked.amplitudes + 200 * double(walked.leaves) < 10 * double(shots);
        walks_apart =
            !options.pruning.samples && is_better_apart(walked.nanoseconds(), backend.cost_apart * double(shots));
        deck_.shuffle(keys_.groups, rng_, job_);

        for_each_block(shots, [&](size_t first, size_t n) {
            deck_.deal({&group_of_shot_[first], n}, row(first) + key_width_, width_);
            write(first_shot + first, row(first), n);
        });
        return resampled;
    }

   private:
    Word* row(size_t shot) { return &rows_[shot * width_]; }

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
                copy_row(row(dropped.back()), row(shots[rng_.below(shots.size())]), width_);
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

    void write(size_t first_shot, Word* rows, size_t num_rows) const {
        for (size_t r = 0; r < num_rows && !program_.differences.empty(); r++)
            sum_differences(program_.differences, rows + r * width_ + key_width_);
        for (const Destination& destination : destinations_)
            write_rows(destination, first_shot, rows + key_width_, width_, num_rows);
    }

    const Program& program_;
    const ShotDrawer& drawer_;
    const std::vector<Destination>& destinations_;
    Rng& rng_;
    Job& job_;
    const size_t width_, key_width_, block_rows_;
    size_t capacity_ = 0;
    std::unique_ptr<Word[]> rows_;
    std::vector<uint32_t> group_of_shot_;
    GroupTable keys_;
    Deck deck_;
};

}  // namespace

void write_rows(const Destination& to, size_t first_shot, const Word* rows, size_t stride, size_t num_rows) {
    const size_t row_bytes = to.row_bytes(), bits_per_store = to.bit_packed ? 64 : 8;
    uint8_t *out = to.data + first_shot * row_bytes, *const end = out + num_rows * row_bytes;
    const size_t first_output = to.first_output, num_outputs = to.num_outputs;
    const bool bit_packed = to.bit_packed;
    if (bit_packed && num_outputs && first_output % 64 + num_outputs <= 64) {
        // The common case of one word a row, as far as whole words can be stored.
        const Word mask = low_mask(num_outputs);
        const size_t whole = num_rows - std::min(num_rows, 7 / row_bytes);
        const Word* from = rows + first_output / 64;
#pragma GCC unroll 4
        for (size_t row = 0; row < whole; row++) {
            const Word word = from[row * stride] >> first_output % 64 & mask;
            std::memcpy(out + row * row_bytes, &word, 8);
        }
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

uint64_t sample_records(const Program& program, const ShotDrawer& drawer, const Backend& backend, size_t shots,
                        const std::vector<Destination>& destinations, const RunOptions& options, Rng& rng, Job& job) {
    require(program.first_output % 64 == 0 && (program.steps.empty() ? !program.first_output : program.num_outputs) &&
                std::ranges::none_of(program.steps,
                                     [](const Step& step) {
                                         return step.kind == StepKind::kForce || step.kind == StepKind::kLoad ||
                                                step.kind == StepKind::kKeep;
                                     }),
            "This program cannot give records.");
    Recorder recorder(program, drawer, destinations, rng, job);
    recorder.walks_apart = options.always_apart && std::isfinite(backend.cost_apart);
    uint64_t resampled = 0;
    const size_t largest = recorder.batch_size(options.max_bytes);
    recorder.walk_is_cheap = program.steps.size() < 64 &&
                             std::ranges::all_of(program.steps, [](const Step& step) { return step.qubits < 6; });
    for (size_t first = 0, batch; first < shots; first += batch) {
        batch = recorder.walk_is_cheap && !options.pruning.samples ? std::min(largest, kSmallBatch) : largest;
        if (!first && std::isfinite(backend.cost_apart) && !options.pruning.samples)
            batch = std::min(batch, trial_size(shots));
        if (program.steps.empty() || recorder.walks_apart) {
            recorder.sample_ungrouped(first, std::min(batch, shots - first), backend);
        } else {
            resampled += recorder.sample(first, std::min(batch, shots - first), backend, options);
        }
    }
    return resampled;
}

}  // namespace tusq
