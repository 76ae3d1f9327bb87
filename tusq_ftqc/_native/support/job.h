// One cancellable piece of work, and the threads that it may use.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>
#include <stdexcept>

#include "support/thread_pool.h"

namespace tusq {

// Work that would pass a stated limit. Python sees a ValueError.
struct LimitError : std::invalid_argument {
    using std::invalid_argument::invalid_argument;
};

// For what only a fault in the Python layer can cause. Python sees a RuntimeError.
inline void require(bool holds, const char* problem) {
    if (!holds) throw std::logic_error(problem);
}

constexpr size_t kMaxThreads = 256;

class Job {
   public:
    struct Cancelled {};

    explicit Job(size_t num_threads = 1) : threads(std::clamp<size_t>(num_threads, 1, kMaxThreads)) {}

    const size_t threads;

    void cancel() { cancelled_ = true; }

    // Every loop that can run long calls this.
    void poll() const {
        if (cancelled_.load(std::memory_order_relaxed)) throw Cancelled{};
    }

    // Calls work(task, worker) for each task below num_tasks, on up to max_workers threads.
    // Results must not depend on which worker takes a task, or seeds would not reproduce.
    // Of two nested calls, at most one may use several workers.
    template <class Work>
    void parallel_for(size_t num_tasks, Work work, size_t max_workers = SIZE_MAX) {
        const size_t workers = std::min({threads, num_tasks, max_workers});
        std::vector<std::atomic<bool>> taken(workers > 1 ? num_tasks : 0);
        std::exception_ptr failure;
        std::once_flag first_failure;
        auto run = [&](size_t worker) {
            try {
                // Each worker begins with the tasks that it had the last time, whose data is in its cache.
                for (size_t i = 0; i < num_tasks; i++) {
                    const size_t task = (worker * num_tasks / workers + i) % num_tasks;
                    if (workers > 1 && (taken[task] || taken[task].exchange(true))) continue;
                    poll();
                    work(task, worker);
                }
            } catch (...) {
                std::call_once(first_failure, [&] { failure = std::current_exception(); });
                cancel();
            }
        };
        if (workers > 1) {
            pool_.run(workers, run);
        } else {
            run(0);
        }
        if (failure) std::rethrow_exception(failure);
    }

   private:
    std::atomic<bool> cancelled_ = false;
    ThreadPool pool_;
};

}  // namespace tusq
