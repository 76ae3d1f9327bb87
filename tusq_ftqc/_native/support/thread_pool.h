// Helper threads that wait between calls. The tally has hundreds of short parallel phases, and starting a thread
// for each would cost as much as a tenth of it.
#pragma once

#include <atomic>
#include <functional>
#include <system_error>
#include <thread>
#include <vector>

namespace tusq {

class ThreadPool {
   public:
    ~ThreadPool() {
        work_ = nullptr;
        start_round();
        for (std::thread& helper : helpers_) helper.join();
    }

    // Calls work(worker) for workers from 0 up, on this thread and on up to `workers - 1` others. `work` must not
    // throw, and must not call this.
    void run(size_t workers, const std::function<void(size_t)>& work) {
        try {
            while (helpers_.size() + 1 < workers)
                helpers_.emplace_back(
                    [this, worker = helpers_.size() + 1, seen = round_.load()] { serve(worker, seen); });
        } catch (const std::system_error&) {
            // The system has no more threads to give; those that started share the work.
        }
        work_ = &work;
        workers_ = workers;
        unfinished_ = uint32_t(helpers_.size());
        start_round();
        work(0);
        for (uint32_t left; (left = unfinished_);) await_change(unfinished_, left);
    }

   private:
    // Waking a sleeping thread takes longer than most gaps between phases, so it first looks for a moment.
    static void await_change(const std::atomic<uint32_t>& value, uint32_t old) {
        for (int looks = 0; looks < 10000 && value == old; looks++) std::this_thread::yield();
        value.wait(old);
    }

    void start_round() {
        round_++;
        round_.notify_all();
    }

    void serve(size_t worker, uint32_t seen) {
        for (;; seen++) {
            await_change(round_, seen);
            if (!work_) return;
            if (worker < workers_) (*work_)(worker);
            if (--unfinished_ == 0) unfinished_.notify_one();
        }
    }

    std::vector<std::thread> helpers_;
    const std::function<void(size_t)>* work_ = nullptr;
    size_t workers_ = 0;
    std::atomic<uint32_t> round_ = 0, unfinished_ = 0;
};

}  // namespace tusq
