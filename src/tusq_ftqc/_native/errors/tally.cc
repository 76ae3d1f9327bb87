#include "errors/tally.h"

namespace tusq {
namespace {

// Below this many groups, waking threads costs more than it saves.
constexpr size_t kGroupsWorthThreads = 256;
// Groups that one shard makes before they are merged.
constexpr size_t kSliceGroups = 1 << 15;

// Groups shared out among the threads, so that each merges its own with no locks. A group's shard is the linear hash
// of its difference from the first row.
using Shards = std::vector<GroupTable>;

// A few groups hold most of the work, so threads balance better with more shards than one each.
size_t num_shards(const Job& job) { return job.threads == 1 ? 1 : std::bit_ceil(std::max<size_t>(job.threads, 8)); }

size_t total_size(const Shards& shards) {
    size_t size = 0;
    for (const GroupTable& shard : shards) size += shard.size();
    return size;
}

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
    Tally(const Layers& layers, Rng& rng, Job& job, const std::function<void(GroupList&)>& take_survivors)
        : layers_(layers),
          width_(layers.width),
          num_shards_(num_shards(job)),
          job_(job),
          take_survivors_(take_survivors) {
        const Outbox outbox(num_shards_, GroupList(width_));
        // The padding keeps two threads' rows off one cache line.
        for (size_t i = 0; i < num_shards_; i++)
            workers_.push_back({rng.fork(), outbox, outbox, std::vector<Word>(width_ + 16), {}});
    }

    uint64_t work = 0;

    Shards new_shards() const { return Shards(num_shards_, GroupTable(width_)); }

    // Takes the groups through the layers from `first` on, and leaves none. `room` is in groups.
    void run(size_t first, Shards& groups, size_t room) {
        for (size_t index = first; index < layers_.list.size() && total_size(groups); index++) {
            std::vector<GroupList> firing(num_shards_, GroupList(width_));
            for_each_shard(total_size(groups), [&](size_t shard) {
                select_firing(layers_.list[index], groups[shard], firing[shard], workers_[shard].rng);
            });
            // Passing over a group costs a small part of making one.
            work += total_size(groups) / 32;
            fire(index, 0, firing, groups, room);
        }
        GroupList survivors(width_);
        for (const GroupTable& shard : groups)
            for (size_t g = 0; g < shard.size(); g++)
                if (shard.groups.count(g)) survivors.append(shard.groups.row(g), shard.groups.count(g));
        groups = new_shards();
        if (survivors.size()) take_survivors_(survivors);
    }

   private:
    template <class Visit>
    void for_each_shard(size_t num_groups, Visit visit) {
        job_.parallel_for(
            num_shards_, [&](size_t shard, size_t) { visit(shard); }, 1 + num_groups / kGroupsWorthThreads);
    }

    // Moves the shots that fire and will survive into `firing`. Those that will fail the check just vanish.
    static void select_firing(const Layer& layer, GroupTable& table, GroupList& firing, Rng& rng) {
        Hits fires(rng, layer.fires), then_even(rng, layer.then_even), fires_odd(rng, layer.fires * layer.then_odd);
        const size_t check_word = layer.check.value_or(0) / 64;
        const Word check_mask = Word{layer.check.has_value()} << layer.check.value_or(0) % 64;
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

    // Each shot of `firing` has fired `done` times in this layer, and now fires again. Shots that stop join `groups`.
    void fire(size_t index, size_t done, std::vector<GroupList>& firing, Shards& groups, size_t room) {
        const Layer& layer = layers_.list[index];
        size_t waiting = 0;
        for (const GroupList& list : firing) waiting += list.size();
        if (!waiting) return;
        room -= std::min(room, waiting);
        const size_t most_groups = std::max(room / 3, kSliceGroups);

        Shards again = new_shards();
        std::vector<size_t> next(num_shards_);
        while (waiting) {
            for_each_shard(waiting * layer.faults_after(done).choice.size(), [&](size_t shard) {
                const GroupList& list = firing[shard];
                size_t g = next[shard];
                for (size_t made = 0; g < list.size() && made * width_ * num_shards_ < 4 * kSliceGroups * job_.threads;
                     g++)
                    made += fire_group(layer, done, list.row(g), list.count(g), shard);
                next[shard] = g;
            });
            deliver(groups, again);
            waiting = 0;
            for (size_t shard = 0; shard < num_shards_; shard++) waiting += firing[shard].size() - next[shard];

            // When memory is short, part of the shots go ahead of the rest. They lose merges, not exactness.
            if (total_size(groups) > most_groups) run(index + 1, groups, room - std::min(room, total_size(again)));
            if (!waiting || total_size(again) > most_groups) {
                std::vector<GroupList> lists;
                for (GroupTable& shard : again) lists.push_back(std::move(shard.groups));
                again = new_shards();
                fire(index, done + 1, lists, groups, room);
            }
        }
    }

    // Returns about how many groups it made.
    size_t fire_group(const Layer& layer, size_t done, const Word* start, uint64_t shots, size_t shard) {
        Worker& worker = workers_[shard];
        const EffectTable& faults = layer.faults_after(done);
        const size_t num_faults = faults.choice.size(), shard_mask = num_shards_ - 1;
        if (shots <= num_faults / 2 && !worker.rng.rounds()) {
            // Too few to meet again: each shot does all its firings now.
            Word* row = worker.row.data();
            for (uint64_t shot = 0; shot < shots; shot++) {
                copy_row(row, start, width_);
                size_t firings = done, hash = shard;
                do {
                    const EffectTable& table = layer.faults_after(firings++);
                    const size_t fault = table.choice.draw(worker.rng);
                    table.apply(fault, row);
                    hash ^= table.hashes[fault];
                } while ((layer.check && get_bit(row, *layer.check)) ||
                         worker.rng.uniform() < layer.again_after(firings));
                worker.finished[hash & shard_mask].append(row, 1);
            }
            return shots;
        }
        faults.choice.share_out(worker.rng, shots, worker.counts);
        Hits fires_again(worker.rng, layer.again_after(done + 1));
        const bool breaks_check = layer.check && !get_bit(start, *layer.check);
        for (size_t fault = 0; fault < num_faults; fault++) {
            const uint64_t count = worker.counts[fault];
            if (!count) continue;
            const uint64_t continuing = breaks_check ? count : fires_again.among(count);
            const size_t to = (shard ^ faults.hashes[fault]) & shard_mask;
            if (continuing) faults.apply(fault, worker.firing_again[to].append(start, continuing));
            if (continuing < count) faults.apply(fault, worker.finished[to].append(start, count - continuing));
        }
        return num_faults;
    }

    void deliver(Shards& groups, Shards& again) {
        size_t posted = 0;
        for (const Worker& worker : workers_)
            for (size_t shard = 0; shard < num_shards_; shard++)
                posted += worker.finished[shard].size() + worker.firing_again[shard].size();
        work += posted;
        for_each_shard(posted, [&](size_t shard) {
            for (Worker& worker : workers_) {
                groups[shard].add_all(worker.finished[shard]);
                again[shard].add_all(worker.firing_again[shard]);
                worker.finished[shard].clear();
                worker.firing_again[shard].clear();
            }
        });
    }

    const Layers& layers_;
    const size_t width_, num_shards_;
    Job& job_;
    const std::function<void(GroupList&)>& take_survivors_;
    std::vector<Worker> workers_;
};

}  // namespace

uint64_t tally(const Layers& layers, uint64_t shots, size_t max_bytes, Rng& rng, Job& job,
               const std::function<void(GroupList&)>& take_survivors) {
    Tally tally(layers, rng, job, take_survivors);
    Shards groups = tally.new_shards();
    groups[0].add(layers.first_row.data(), shots);
    tally.run(0, groups, max_bytes / GroupTable::bytes_per_group(layers.width));
    return tally.work;
}

}  // namespace tusq
