#include "errors/tally.h"

#include <utility>

#include "errors/sharded_groups.h"

namespace tusq {
namespace {

// Below this many groups, waking threads costs more than it saves.
constexpr size_t kGroupsWorthThreads = 256;
// Of new rows that one thread makes before they are merged.
constexpr size_t kSliceWords = 1 << 17;

// A few groups hold most of the work, so threads balance better with more shards than one each.
size_t num_shards(const Job& job) { return job.threads == 1 ? 1 : std::bit_ceil(std::max<size_t>(job.threads, 8)); }

// New groups on their way from one shard: a list for each.
using Outbox = std::vector<GroupList>;

// One shard's scratch space.
struct alignas(128) Worker {
    Rng rng;
    Outbox finished, firing_again;
    std::vector<Word> row;
    std::vector<uint64_t> counts;
};

class Tally {
   public:
    Tally(const Layers& layers, size_t max_bytes, Rng& rng, Job& job)
        : layers_(layers),
          width_(layers.width),
          num_shards_(num_shards(job)),
          room_(max_bytes / GroupTable::bytes_per_group(width_)),
          job_(job),
          current_(num_shards_, width_) {
        const Outbox outbox(num_shards_, GroupList(width_));
        // The padding keeps two threads' rows off one cache line.
        for (size_t i = 0; i < num_shards_; i++)
            workers_.push_back({rng.fork(), outbox, outbox, std::vector<Word>(width_ + 16), {}});
    }

    uint64_t work = 0;

    void run(const GroupList& starts, const std::function<void(GroupList&)>& take_survivors) {
        for (size_t g = 0; g < starts.size(); g++) {
            const size_t shard =
                (hash_row(starts.row(g), width_) ^ hash_row(starts.row(0), width_)) & (num_shards_ - 1);
            current_.shards[shard].resting.add(starts.row(g), starts.count(g));
        }
        for (;;) {
            const size_t size = current_.size(), resting = current_.num_resting();
            // Between layers the groups are halved a little early, so that the next layer has room to work.
            if (size == resting && size > most_groups() * 3 / 4 && current_.layers_begun < layers_.list.size()) {
                set_aside(current_.take_half());
            } else if (size > resting && size > most_groups()) {
                set_aside(2 * resting > size ? current_.take_resting() : current_.take_half());
            } else if (current_.num_firing()) {
                fire_slice();
            } else if (size > resting) {
                begin_next_firing();
            } else if (size && current_.layers_begun < layers_.list.size()) {
                begin_next_layer();
            } else {
                if (GroupList survivors = take_current_survivors(); survivors.size()) take_survivors(survivors);
                if (waiting_.empty()) return;
                current_ = std::move(waiting_.back());
                waiting_.pop_back();
                num_waiting_groups_ -= current_.size();
            }
        }
    }

   private:
    // The groups can double in one step, and are copied when they grow and when they are halved.
    size_t most_groups() const {
        return std::max({(room_ - std::min(room_, num_waiting_groups_)) / 3, room_ / 256, size_t{4}});
    }

    // The two lose merges, not exactness. The one with fewer shots goes on, so at most 62 parts ever wait.
    void set_aside(ShardedGroups other) {
        if (other.num_shots() < current_.num_shots()) std::swap(other, current_);
        num_waiting_groups_ += other.size();
        waiting_.push_back(std::move(other));
    }

    const Layer& layer() const { return layers_.list[current_.layers_begun - 1]; }

    template <class Visit>
    void for_each_shard(size_t num_groups, Visit visit) {
        job_.parallel_for(
            num_shards_, [&](size_t shard, size_t) { visit(shard); }, 1 + num_groups / kGroupsWorthThreads);
    }

    void begin_next_layer() {
        current_.layers_begun++;
        current_.firings = 0;
        for_each_shard(current_.size(), [&](size_t s) {
            Shard& shard = current_.shards[s];
            shard.firing = GroupList(width_);
            select_firing(layer(), shard.resting, shard.firing, workers_[s].rng);
        });
        // Passing over a group costs a small part of making one.
        work += current_.num_resting() / 32;
    }

    void begin_next_firing() {
        current_.firings++;
        for (Shard& shard : current_.shards)
            shard.firing = std::exchange(shard.firing_again, GroupTable(width_)).groups;
    }

    GroupList take_current_survivors() {
        GroupList survivors(width_);
        for (Shard& shard : current_.shards) {
            const GroupList groups = std::exchange(shard, Shard(width_)).resting.groups;
            for (size_t g = 0; g < groups.size(); g++)
                if (groups.count(g)) survivors.append(groups.row(g), groups.count(g));
        }
        return survivors;
    }

    // Moves the shots that fire and will survive into `firing`. Those that will fail the check just vanish.
    static void select_firing(const Layer& layer, GroupTable& table, GroupList& firing, Rng& rng) {
        Hits fires(rng, layer.fires), then_even(rng, layer.then_even), fires_odd(rng, layer.fires * layer.then_odd);
        const size_t check_word = layer.check.value_or(0) / 64;
        const Word check_mask = layer.check ? Word{1} << (*layer.check % 64) : 0;
        GroupList& groups = table.groups;
        size_t emptied = 0;
        for (size_t g = 0, size = groups.size(); g < size; g++) {
            const Word* row = groups.row(g);
            uint64_t& count = groups.count(g);
            if (row[check_word] & check_mask) {
                if (const uint64_t shots = fires_odd.among(count)) firing.append(row, shots);
                count = 0;
            } else if (const uint64_t fired = fires.among(count)) {
                if (const uint64_t shots = check_mask ? then_even.among(fired) : fired) firing.append(row, shots);
                count -= fired;
            }
            emptied += !count;
        }
        if (2 * emptied > groups.size()) table.compact();
    }

    // Fires groups from the end of each shard's list, and merges what they become.
    void fire_slice() {
        const size_t most_made = std::max<size_t>(1, most_groups() / 4 / num_shards_);
        const size_t slice = std::min(most_made, 1 + kSliceWords * job_.threads / width_ / num_shards_);
        const size_t num_faults = layer().faults_after(current_.firings).choice.size();
        for_each_shard(current_.num_firing() * num_faults, [&](size_t s) {
            GroupList& firing = current_.shards[s].firing;
            for (size_t made = 0; firing.size() && made < slice;) {
                const size_t last = firing.size() - 1;
                uint64_t& shots = firing.count(last);
                if (current_.shards[s].faults_passed || std::min<uint64_t>(shots, num_faults) > most_made) {
                    made += fire_next_fault(firing.row(last), shots, s);
                } else {
                    made += fire_group(firing.row(last), std::exchange(shots, 0), s);
                }
                if (!shots) firing.truncate(last);
            }
        });
        deliver();
    }

    // These two return about how many groups they made.
    size_t fire_next_fault(const Word* start, uint64_t& shots, size_t shard) {
        Rng& rng = workers_[shard].rng;
        size_t& passed = current_.shards[shard].faults_passed;
        const auto [fault, count] = layer().faults_after(current_.firings).choice.share_next(rng, shots, passed++);
        shots -= count;
        if (!shots) passed = 0;
        if (!count) return 0;
        const double again = must_fire_again(start) ? 1 : layer().again_after(current_.firings + 1);
        post(layer().faults_after(current_.firings), fault, start, count, binomial(rng, count, again), shard);
        return 1;
    }

    size_t fire_group(const Word* start, uint64_t shots, size_t shard) {
        Worker& worker = workers_[shard];
        const Layer& present = layer();
        const size_t done = current_.firings;
        const HashedEffects& faults = present.faults_after(done);
        const size_t num_faults = faults.choice.size();
        if (shots <= num_faults / 2 && !worker.rng.rounds()) {
            // Too few to meet again: each shot does all its firings now.
            Word* row = worker.row.data();
            for (uint64_t shot = 0; shot < shots; shot++) {
                copy_row(row, start, width_);
                size_t firings = done, hash = shard;
                do {
                    const HashedEffects& table = present.faults_after(firings++);
                    const size_t fault = table.choice.draw(worker.rng);
                    table.apply(fault, row);
                    hash ^= table.hashes[fault];
                } while ((present.check && get_bit(row, *present.check)) ||
                         worker.rng.uniform() < present.again_after(firings));
                worker.finished[hash & (num_shards_ - 1)].append(row, 1);
            }
            return shots;
        }
        faults.choice.share_out(worker.rng, shots, worker.counts);
        Hits fires_again(worker.rng, present.again_after(done + 1));
        const bool all_fire_again = must_fire_again(start);
        for (size_t fault = 0; fault < num_faults; fault++)
            if (const uint64_t count = worker.counts[fault])
                post(faults, fault, start, count, all_fire_again ? count : fires_again.among(count), shard);
        return num_faults;
    }

    // Whether one firing leaves this row with the layer's check flipped.
    bool must_fire_again(const Word* start) const { return layer().check && !get_bit(start, *layer().check); }

    void post(const HashedEffects& faults, size_t fault, const Word* start, uint64_t shots, uint64_t continuing,
              size_t shard) {
        Worker& worker = workers_[shard];
        const size_t to = (shard ^ faults.hashes[fault]) & (num_shards_ - 1);
        if (continuing) faults.apply(fault, worker.firing_again[to].append(start, continuing));
        if (continuing < shots) faults.apply(fault, worker.finished[to].append(start, shots - continuing));
    }

    void deliver() {
        size_t posted = 0;
        for (const Worker& worker : workers_)
            for (size_t shard = 0; shard < num_shards_; shard++)
                posted += worker.finished[shard].size() + worker.firing_again[shard].size();
        work += posted;
        for_each_shard(posted, [&](size_t shard) {
            for (Worker& worker : workers_) {
                current_.shards[shard].resting.add_all(worker.finished[shard]);
                current_.shards[shard].firing_again.add_all(worker.firing_again[shard]);
                worker.finished[shard].clear();
                worker.firing_again[shard].clear();
            }
        });
    }

    const Layers& layers_;
    const size_t width_, num_shards_;
    // In groups.
    const size_t room_;
    Job& job_;
    std::vector<Worker> workers_;
    ShardedGroups current_;
    std::vector<ShardedGroups> waiting_;
    size_t num_waiting_groups_ = 0;
};

}  // namespace

uint64_t tally(const Layers& layers, const GroupList& starts, size_t max_bytes, Rng& rng, Job& job,
               const std::function<void(GroupList&)>& take_survivors) {
    Tally tally(layers, max_bytes, rng, job);
    tally.run(starts, take_survivors);
    return tally.work;
}

}  // namespace tusq
