#include "backends/python_state.h"

#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/pair.h>

#include <cmath>

namespace tusq {
namespace {

namespace nb = nanobind;

class PythonState : public State {
   public:
    PythonState(const nb::object& backend, const Job& job) : job_(job) {
        nb::gil_scoped_acquire gil;
        state_ = backend.attr("new_state")();
    }
    ~PythonState() override {
        nb::gil_scoped_acquire gil;
        state_.reset();
    }

    void reset() override { call("reset"); }
    void apply(size_t step, uint32_t signs) override { call("apply", step, signs); }
    void undo(size_t step, uint32_t signs) override { call("undo", step, signs); }
    void project(size_t step, bool outcome, double weight) override { call("project", step, outcome, weight); }
    void save(size_t slot) override { call("save", slot); }
    void restore(size_t slot, bool keep) override { call("restore", slot, keep); }

    void load(std::span<const Amplitude> amplitudes) override { lend("load", amplitudes); }
    void store(std::span<Amplitude> amplitudes) override { lend("store", amplitudes); }

    std::array<double, 2> weigh(size_t step) override {
        nb::gil_scoped_acquire gil;
        const auto weights = nb::cast<std::array<double, 2>>(state_.attr("weigh")(step));
        require(weights[0] >= 0 && weights[1] >= 0 && std::isnormal(weights[0] + weights[1]),
                "The back end gave weights that are not probabilities.");
        return weights;
    }

    void sample(uint64_t shots, Rng& rng, const std::function<void(uint64_t, uint64_t)>& take) override {
        nb::gil_scoped_acquire gil;
        for (nb::handle pair : state_.attr("sample")(shots, rng.next())) {
            const auto [basis_state, count] = nb::cast<std::pair<uint64_t, uint64_t>>(pair);
            require(count <= shots, "The back end sampled too many shots.");
            shots -= count;
            if (count) take(basis_state, count);
        }
        require(!shots, "The back end sampled too few shots.");
    }

   private:
    template <class... Args>
    void call(const char* method, Args... args) {
        job_.poll();
        nb::gil_scoped_acquire gil;
        state_.attr(method)(args...);
    }

    // The array is valid only during the call.
    template <class Number>
    void lend(const char* method, std::span<Number> numbers) {
        nb::gil_scoped_acquire gil;
        nb::ndarray<nb::numpy, Number, nb::ndim<1>> array(numbers.data(), {numbers.size()});
        state_.attr(method)(array.cast(nb::rv_policy::reference));
    }

    const Job& job_;
    nb::object state_;
};

struct PythonBackend : Backend {
    explicit PythonBackend(nb::object backend_) : backend(std::move(backend_)) {
        can_undo = nb::cast<bool>(backend.attr("can_undo"));
    }
    std::unique_ptr<State> new_state(Job& job) const override { return std::make_unique<PythonState>(backend, job); }

    nb::object backend;
};

}  // namespace

std::unique_ptr<Backend> new_python_backend(nb::object backend) {
    return std::make_unique<PythonBackend>(std::move(backend));
}

}  // namespace tusq
