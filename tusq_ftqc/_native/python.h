// What the bindings share: conversions, and running native work so that Ctrl-C can stop it.
#pragma once

#include <nanobind/nanobind.h>

#include <chrono>
#include <cmath>
#include <cstring>
#include <future>

#include "support/bits.h"
#include "support/job.h"

namespace tusq {

namespace nb = nanobind;

// Python sees a bit vector as little-endian bytes.
inline nb::bytes to_bytes(const SparseBits& bits) {
    std::vector<Word> words(words_for(bits.end_bit()));
    bits.xor_into(words.data());
    return nb::bytes(words.data(), words.size() * sizeof(Word));
}

inline SparseBits from_bytes(const nb::bytes& bytes) {
    SparseBits bits;
    for (size_t at = 0; at < bytes.size(); at += sizeof(Word)) {
        Word word = 0;
        std::memcpy(&word, bytes.c_str() + at, std::min(sizeof(Word), bytes.size() - at));
        if (word) bits.chunks.push_back({at / sizeof(Word), word});
    }
    return bits;
}

// Runs work(job) on another thread with the GIL released, while this one runs Python's signal handlers.
// After max_seconds the job is cancelled, which raises TimeoutError unless the work returns what it has.
template <class Work>
auto interruptibly(Job& job, Work work, double max_seconds = INFINITY) {
    const auto start = std::chrono::steady_clock::now();
    auto result = std::async(std::launch::async, [&] { return work(job); });
    for (;;) {
        {
            nb::gil_scoped_release release;
            if (result.wait_for(std::chrono::milliseconds(20)) == std::future_status::ready) break;
        }
        if (std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() > max_seconds) job.cancel();
        if (PyErr_CheckSignals() != 0) {
            nb::python_error interruption;
            job.cancel();
            {
                nb::gil_scoped_release release;
                result.wait();
            }
            throw interruption;
        }
    }
    try {
        return result.get();
    } catch (const Job::Cancelled&) {
        PyErr_SetString(PyExc_TimeoutError, "The time ran out.");
        throw nb::python_error();
    }
}

template <class Work>
auto interruptibly(size_t threads, Work work, double max_seconds = INFINITY) {
    Job job(threads);
    return interruptibly(job, work, max_seconds);
}

}  // namespace tusq
