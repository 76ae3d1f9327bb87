// What the bindings share: conversions, and running native work so that Ctrl-C can stop it.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <chrono>
#include <cmath>
#include <cstring>
#include <future>

#include "support/job.h"
#include "support/sparse_bits.h"

// Python sees a bit vector as an integer.
template <>
struct nanobind::detail::type_caster<tusq::SparseBits> {
    NB_TYPE_CASTER(tusq::SparseBits, const_name("int"))

    bool from_python(handle number, uint8_t, cleanup_list*) noexcept {
        if (!PyLong_Check(number.ptr())) return false;
        try {
            value.clear();
            if (number.equal(int_(0))) return true;
            const size_t words = tusq::words_for(cast<size_t>(number.attr("bit_length")()));
            const bytes data(number.attr("to_bytes")(words * sizeof(tusq::Word), "little"));
            for (size_t index = 0; index < words; index++) {
                tusq::Word word;
                std::memcpy(&word, data.c_str() + index * sizeof(word), sizeof(word));
                if (word) value.chunks.push_back({index, word});
            }
            return true;
        } catch (const std::exception&) {
            return false;
        }
    }

    static handle from_cpp(const tusq::SparseBits& bits, rv_policy, cleanup_list*) noexcept {
        if (bits.end_bit() <= 64) return PyLong_FromUnsignedLongLong(bits.empty() ? 0 : bits.chunks[0].mask);
        std::vector<tusq::Word> words(tusq::words_for(bits.end_bit()));
        bits.xor_into(words.data());
        return PyObject_CallMethod(reinterpret_cast<PyObject*>(&PyLong_Type), "from_bytes", "Ns",
                                   PyBytes_FromStringAndSize(reinterpret_cast<const char*>(words.data()),
                                                             Py_ssize_t(words.size() * sizeof(tusq::Word))),
                                   "little");
    }
};

namespace tusq {

namespace nb = nanobind;

template <class T>
using Vector = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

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

// On a busy machine, starting a thread takes longer than small work, of which a program in segments has thousands.
template <class Work>
auto interruptibly_unless(bool is_small, Job& job, Work work) {
    return is_small ? work(job) : interruptibly(job, work);
}

template <class Work>
auto interruptibly_unless(bool is_small, Work work) {
    Job job;
    return interruptibly_unless(is_small, job, work);
}

// What counts as small in compiling: operations or faults, and Pauli ops or qubits.
constexpr size_t kFewOperations = 4096, kFewPauliOps = 256;

}  // namespace tusq
