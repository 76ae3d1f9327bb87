// Python's view of segments, and of the results of running them.
#include "bindings/engine.h"

#include <nanobind/stl/array.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include <utility>

#include "backends/cpu_state.h"
#include "backends/python_state.h"
#include "compile/opening.h"
#include "compile/trace.h"
#include "search/search.h"

namespace tusq {
namespace {

// A pair of a kernel set's name and whether to store floats, or else a back end written in Python.
std::unique_ptr<Backend> backend_for(const std::vector<Step>& steps, nb::handle backend) {
    if (!nb::isinstance<nb::tuple>(backend)) return new_python_backend(nb::borrow(backend));
    return new_cpu_backend(steps, nb::cast<std::string>(backend[0]), nb::cast<bool>(backend[1]));
}

// One state that Python takes through the steps, from one measurement to the next.
class SteppedState {
   public:
    SteppedState(std::vector<Step> steps, nb::handle backend, size_t threads)
        : steps_(std::move(steps)), job_(threads) {
        check_steps(steps_);
        backend_ = backend_for(steps_, backend);
        state_ = backend_->new_state(job_);
    }

    void load(Vector<Amplitude> amplitudes) {
        const Step& step = steps_.at(next_++);
        require(step.kind == StepKind::kLoad && amplitudes.size() == size_t{1} << step.qubits,
                "It loads no such state.");
        state_->load({amplitudes.data(), amplitudes.size()});
    }

    std::array<double, 2> weigh_next(const SparseBits& key) {
        weights_ = run([&](Job&) {
            require(advance(key).kind == StepKind::kMeasure, "Only a measurement can be weighed.");
            return state_->weigh(next_);
        });
        return weights_;
    }

    nb::bytes keep(const SparseBits& key) {
        StatePool pool;
        const auto kept = run([&](Job&) {
            require(advance(key).kind == StepKind::kKeep, "It keeps no state here.");
            return pool[pool.add(*state_, steps_[next_].qubits)];
        });
        return nb::bytes(kept.data(), kept.size_bytes());
    }

    void project(bool outcome) {
        const double weight = std::exchange(weights_, {})[outcome];
        require(weight > 0, "An outcome must be weighed first, and be possible.");
        run([&](Job&) { state_->project(next_++, outcome, weight); });
    }

    // Only once the first measurement is weighed. It is empty if it would save little or take more bytes.
    Opening opening(size_t most_bytes) {
        require(weights_[0] + weights_[1] > 0 && signs_.size() == next_, "The state is not at its first measurement.");
        const double size = std::ldexp(1, int(steps_[next_].qubits));
        double passes = 0;
        for (size_t step = 0; step < next_; step++) passes += std::ldexp(1 / size, int(steps_[step].qubits));
        if (passes < kLeastOpeningPasses || size * sizeof(Amplitude) > double(most_bytes)) return {};
        Opening result{{steps_.begin(), steps_.begin() + next_}, signs_, std::vector<Amplitude>(size_t(size))};
        run([&](Job&) { state_->store(result.amplitudes); });
        return result;
    }

   private:
    static constexpr double kLeastOpeningPasses = 64;

    // Up to the next step that is not unitary. The key begins with the bits of the present one.
    const Step& advance(const SparseBits& key) {
        const size_t first_bit = steps_.at(next_).first_bit;
        for (; steps_.at(next_).is_unitary(); next_++) {
            const Step& step = steps_[next_];
            uint32_t signs = 0;
            for (size_t term = 0; term < step.num_bits; term++)
                signs |= key.get(step.first_bit + term - first_bit) << term;
            state_->apply(next_, signs);
            signs_.push_back(signs);
        }
        return steps_[next_];
    }

    template <class Work>
    auto run(Work work) -> decltype(work(std::declval<Job&>())) {
        return interruptibly_unless(is_small_, job_, work);
    }

    const std::vector<Step> steps_;
    const bool is_small_ = std::ranges::all_of(steps_, [](const Step& step) { return step.qubits <= 12; });
    Job job_;
    std::unique_ptr<Backend> backend_;
    std::unique_ptr<State> state_;
    size_t next_ = 0;
    // Of the unitary steps so far.
    std::vector<uint32_t> signs_;
    std::array<double, 2> weights_{};
};

void bind_steps(nb::module_& m) {
    nb::enum_<StepKind>(m, "StepKind")
        .value("GROW", StepKind::kGrow)
        .value("ROTATE", StepKind::kRotate)
        .value("PHASES", StepKind::kPhases)
        .value("MEASURE", StepKind::kMeasure)
        .value("FORCE", StepKind::kForce)
        .value("PROBE", StepKind::kProbe)
        .value("READOUT", StepKind::kReadout)
        .value("LOAD", StepKind::kLoad)
        .value("KEEP", StepKind::kKeep);
    m.attr("STATE_BITS") = kStateBits;
    m.attr("LEAST_THREADED_QUBITS") = kLeastThreadedQubits;
    m.attr("CASES_A_SITE") = kCasesASite;
    m.attr("MAX_THREADS") = kMaxThreads;
    m.attr("MAX_FUSED_TERMS") = kMaxFusedTerms;
    using TermTuples = std::vector<std::tuple<Word, Word, double, SparseBits>>;
    nb::class_<Step>(m, "Step").def("__init__", [](Step* self, StepKind kind, uint32_t qubits, uint32_t first_bit,
                                                   uint32_t num_bits, const TermTuples& terms) {
        Step step{kind, qubits, first_bit, num_bits, {}};
        for (const auto& [x, z, angle, effect] : terms) step.terms.push_back({x, z, angle, effect});
        new (self) Step(std::move(step));
    });
}

void bind_results(nb::module_& m) {
    nb::class_<WalkCounts>(m, "WalkCounts")
        .def_ro("leaves", &WalkCounts::leaves)
        .def_ro("naive_ops", &WalkCounts::naive_ops)
        .def_ro("ideal_ops", &WalkCounts::ideal_ops)
        .def_ro("cached_ops", &WalkCounts::cached_ops)
        .def_ro("amplitudes", &WalkCounts::amplitudes)
        .def_ro("most_held", &WalkCounts::most_held);
    nb::class_<Counts>(m, "Counts")
        .def_ro("kept", &Counts::kept)
        .def_ro("flipped", &Counts::flipped)
        .def_ro("misplaced", &Counts::misplaced)
        .def_ro("resampled", &Counts::resampled)
        .def_ro("out_of_tries", &Counts::out_of_tries)
        .def_prop_ro("tries",
                     [](const Counts& counts) {
                         return nb::int_(uint64_t(counts.tries >> 64)) << nb::int_(64) |
                                nb::int_(uint64_t(counts.tries));
                     })
        .def_ro("has_tries_of_discards", &Counts::has_tries_of_discards)
        .def_ro("sides_taken", &Counts::sides_taken)
        .def_ro("walk", &Counts::walk)
        .def_ro("nominal_seconds", &Counts::nominal_seconds)
        .def_prop_ro("histogram", [](const Counts& counts) { return as_array(counts.histogram.groups); });

    nb::class_<FailingSet>(m, "FailingSet")
        .def_ro("mass", &FailingSet::mass)
        .def_ro("failure_probability", &FailingSet::failure_probability)
        .def_ro("labels", &FailingSet::labels);
    nb::class_<Findings>(m, "Findings")
        .def_ro("complete", &Findings::complete)
        .def_ro("num_failing", &Findings::num_failing)
        .def_ro("mass", &Findings::mass)
        .def_ro("heaviest", &Findings::heaviest)
        .def_ro("blame", &Findings::blame)
        .def_ro("no_fault_probability", &Findings::no_fault_probability)
        .def_ro("floor", &Findings::floor);
}

}  // namespace

void bind_engine(nb::module_& m) {
    bind_steps(m);
    bind_results(m);
    m.def("available_kernels", &available_kernels);
    nb::class_<RunOptions>(m, "RunOptions")
        .def("__init__", [](RunOptions* self, size_t cache, size_t max_bytes, double threshold,
                            size_t samples) { new (self) RunOptions{cache, max_bytes, {threshold, samples}}; })
        .def_rw("always_apart", &RunOptions::always_apart);
    nb::enum_<Use>(m, "Use")
        .value("RECORDS", Use::kRecords)
        .value("COUNTS", Use::kCounts)
        .value("SEARCH", Use::kSearch)
        .value("RARE", Use::kRare)
        .value("GIVEN_FAULTS", Use::kGivenFaults);
    nb::class_<Opening>(m, "Opening").def(nb::init<>());
    m.def("build_engine", [](std::vector<Step> steps, Trace& trace, BitMap& map, const std::vector<SparseBits>& coins,
                             const std::vector<size_t>& input_slots, std::vector<SparseBits> inputs,
                             SparseBits constant, size_t first_output, size_t num_outputs, size_t num_checks,
                             nb::handle backend, Use use, std::shared_ptr<Opening> opening) {
        Segment segment{std::move(steps), {},         constant,          first_output,
                        num_outputs,      num_checks, trace.differences, std::move(inputs)};
        size_t num_faults = 0;
        if (trace.faults) trace.faults->for_each_effect([&](const SparseBits&) { num_faults++; });
        const bool is_small = num_faults <= kFewOperations && trace.outcomes.size() <= kFewPauliOps &&
                              trace.num_outputs <= kFewOperations;
        const bool is_on_cpu = nb::isinstance<nb::tuple>(backend);
        auto engine = interruptibly_unless(is_small, [&](Job& job) {
            segment.faults = mapped(trace.take_faults(), map, coins, job);
            if (is_on_cpu && opening->is_shared_by(segment)) segment.opening = opening;
            return std::make_unique<Engine>(std::move(segment), input_slots, use, job);
        });
        engine->backend = backend_for(engine->segment.steps, backend);
        return engine;
    });
    nb::class_<Engine>(m, "Engine")
        .def_prop_ro("num_output_bits", [](const Engine& engine) { return engine.segment.num_outputs; })
        .def("search", [](const Engine& engine, size_t weight, size_t num_heaviest, size_t threads, size_t cache,
                          double max_seconds) {
            auto work = [&](Job& job) {
                return search(engine.segment, *engine.backend, weight, num_heaviest, cache, job);
            };
            return interruptibly(threads, work, max_seconds);
        });

    nb::class_<SteppedState>(m, "SteppedState")
        .def(nb::init<std::vector<Step>, nb::handle, size_t>())
        .def("load", &SteppedState::load)
        .def("opening", &SteppedState::opening)
        .def("keep", &SteppedState::keep)
        .def("weigh_next", &SteppedState::weigh_next)
        .def("project", &SteppedState::project);

    m.def("binomial_draws", [](Seed seed, uint64_t n, double p, size_t draws) {
        require(n <= kMaxShots, "Too many trials.");
        Rng rng(seed);
        std::vector<uint64_t> result(draws);
        for (uint64_t& value : result) value = binomial(rng, n, p);
        return result;
    });
}

}  // namespace tusq
