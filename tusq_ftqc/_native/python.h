// What the bindings share: conversions, and running native work so that Ctrl-C can stop it.
#pragma once

#include <nanobind/nanobind.h>

#include <chrono>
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
template <class Work>
auto interruptibly(Job& job, Work work) {
    auto result = std::async(std::launch::async, [&] { return work(job); });
    for (;;) {
        {
            nb::gil_scoped_release release;
            if (result.wait_for(std::chrono::milliseconds(50)) == std::future_status::ready) break;
        }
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
    return result.get();
}

template <class Work>
auto interruptibly(size_t threads, Work work) {
    Job job(threads);
    return interruptibly(job, work);
}

}  // namespace tusq
