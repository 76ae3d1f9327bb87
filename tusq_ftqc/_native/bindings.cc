// The private module tusq_ftqc._core. _core.pyi describes it.
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "backends/cpu_state.h"
#include "backends/python_state.h"
#include "compile/trace.h"
#include "python.h"
#include "results/counts.h"
#include "results/records.h"
#include "results/search.h"

namespace tusq {
namespace {

template <class T>
using Vector = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Rows = nb::ndarray<uint8_t, nb::ndim<2>, nb::c_contig, nb::device::cpu>;
using Seed = std::array<uint64_t, 4>;

enum class Use { kRecords, kCounts, kSearch };

// A program with all that is needed to run it. It never changes, so threads may share it.
struct Engine {
    Engine(Program program_, Use use, const Job& job) : program(std::move(program_)) {
        if (use == Use::kCounts) layers.emplace(program, job);
        if (use == Use::kRecords) drawer.emplace(program);
        if (use != Use::kSearch) program.faults = {};
    }

    Program program;
    std::unique_ptr<Backend> backend;
    std::optional<Layers> layers;
    std::optional<ShotDrawer> drawer;
};

// A pair of a kernel set's name and whether to store floats, or else a back end written in Python.
std::unique_ptr<Backend> backend_for(const std::vector<Step>& steps, nb::handle backend) {
    if (!nb::isinstance<nb::tuple>(backend)) return new_python_backend(nb::borrow(backend));
    return new_cpu_backend(steps, nb::cast<std::string>(backend[0]), nb::cast<bool>(backend[1]));
}

// One state that Python steps through itself.
struct SteppedState {
    SteppedState(std::vector<Step> steps_, nb::handle choice, size_t threads)
        : steps(std::move(steps_)), job(threads), backend(backend_for(steps, choice)), state(backend->new_state(job)) {}

    const std::vector<Step> steps;
    Job job;
    std::unique_ptr<Backend> backend;
    std::unique_ptr<State> state;
};

std::vector<SparseBits> all_from_bytes(const std::vector<nb::bytes>& list) {
    std::vector<SparseBits> result;
    for (const nb::bytes& bytes : list) result.push_back(from_bytes(bytes));
    return result;
}

void bind_compile(nb::module_& m) {
    nb::enum_<Opcode>(m, "Opcode", nb::is_arithmetic())
        .value("GATE", Opcode::kGate)
        .value("QUARTER_TURN", Opcode::kQuarterTurn)
        .value("ROTATE", Opcode::kRotate)
        .value("MEASURE", Opcode::kMeasure)
        .value("RESET", Opcode::kReset)
        .value("MEASURE_RESET", Opcode::kMeasureReset)
        .value("FEEDBACK", Opcode::kFeedback)
        .value("NOISE", Opcode::kNoise)
        .value("CHAIN_START", Opcode::kChainStart)
        .value("CHAIN_ELSE", Opcode::kChainElse)
        .value("LEAK", Opcode::kLeak)
        .value("PROBE", Opcode::kProbe)
        .value("DETECTOR", Opcode::kDetector)
        .value("OBSERVABLE", Opcode::kObservable)
        .value("PAULI_OBSERVABLE", Opcode::kPauliObservable);
    using Masks = std::vector<uint32_t>;
    nb::class_<Gate>(m, "Gate").def(nb::init<Masks, Masks, Masks>());
    nb::class_<Channel>(m, "Channel").def(nb::init<bool, Masks, std::vector<double>>());

    nb::class_<Row>(m, "Row")
        .def_ro("is_measurement", &Row::is_measurement)
        .def_ro("is_probe", &Row::is_probe)
        .def_ro("angle", &Row::angle)
        .def_ro("negative", &Row::negative)
        .def_ro("letters", &Row::letters)
        .def_ro("pivot", &Row::pivot);
    nb::class_<Reduction>(m, "Reduction")
        .def_ro("rows", &Reduction::rows)
        .def("quantum_operations", [](const Reduction& reduction) {
            std::vector<std::tuple<Opcode, uint32_t, std::vector<uint32_t>>> result;
            for (const Operation& op : reduction.operations.list) {
                if (op.code > Opcode::kReset && op.code != Opcode::kProbe) continue;
                auto& factors = std::get<2>(result.emplace_back(op.code, op.arg, std::vector<uint32_t>{}));
                for (Factor factor : reduction.operations.factors_of(op)) factors.push_back(factor.bits);
            }
            return result;
        });
    m.def("reduce", [](Vector<uint32_t> stream, std::vector<double> numbers, std::vector<Gate> gates,
                       std::vector<Channel> channels, size_t num_qubits, size_t num_observables, bool literal,
                       size_t max_rows) {
        return interruptibly(1, [&](Job& job) {
            Operations operations({stream.data(), stream.size()}, std::move(numbers), std::move(gates),
                                  std::move(channels), num_qubits, num_observables);
            return Reduction(std::move(operations), literal, max_rows, job);
        });
    });

    nb::enum_<Outputs>(m, "Outputs")
        .value("RECORDS", Outputs::kRecords)
        .value("DETECTORS", Outputs::kDetectors)
        .value("ITEMIZED", Outputs::kItemized)
        .value("REFERENCE", Outputs::kReference);
    nb::class_<Trace>(m, "Trace")
        .def_prop_ro("constant", [](const Trace& trace) { return to_bytes(trace.constant); })
        .def_ro("uncertain_observables", &Trace::uncertain_observables)
        .def("outcome", [](const Trace& trace, size_t row) { return to_bytes(trace.outcomes.at(row)); })
        .def("sign_classes",
             [](const Trace& trace) { return interruptibly(1, [&](Job& job) { return trace.sign_classes(job); }); });
    m.def("trace", [](const Reduction& reduction, Outputs outputs, size_t max_bytes) {
        return interruptibly(1, [&](Job& job) { return Trace(reduction, outputs, max_bytes, job); });
    });

    nb::enum_<StepKind>(m, "StepKind")
        .value("GROW", StepKind::kGrow)
        .value("ROTATE", StepKind::kRotate)
        .value("PHASES", StepKind::kPhases)
        .value("MEASURE", StepKind::kMeasure)
        .value("FORCE", StepKind::kForce)
        .value("PROBE", StepKind::kProbe)
        .value("READOUT", StepKind::kReadout);
    m.attr("LEAST_THREADED_QUBITS") = kLeastThreadedQubits;
    m.attr("MAX_FUSED_TERMS") = kMaxFusedTerms;
    using TermTuples = std::vector<std::tuple<Word, Word, double, nb::bytes>>;
    nb::class_<Step>(m, "Step").def("__init__", [](Step* self, StepKind kind, uint32_t qubits, uint32_t first_bit,
                                                   uint32_t num_bits, const TermTuples& terms) {
        Step step{kind, qubits, first_bit, num_bits, {}};
        for (const auto& [x, z, angle, effect] : terms) step.terms.push_back({x, z, angle, from_bytes(effect)});
        new (self) Step(std::move(step));
    });
}

void bind_engine(nb::module_& m) {
    m.def("available_kernels", &available_kernels);
    nb::class_<WalkCounts>(m, "WalkCounts")
        .def_ro("leaves", &WalkCounts::leaves)
        .def_ro("naive_ops", &WalkCounts::naive_ops)
        .def_ro("ideal_ops", &WalkCounts::ideal_ops)
        .def_ro("cached_ops", &WalkCounts::cached_ops)
        .def_ro("most_held", &WalkCounts::most_held);
    nb::class_<Counts>(m, "Counts")
        .def_ro("kept", &Counts::kept)
        .def_ro("flipped", &Counts::flipped)
        .def_ro("misplaced", &Counts::misplaced)
        .def_ro("resampled", &Counts::resampled)
        .def_ro("walk", &Counts::walk)
        .def_ro("nominal_seconds", &Counts::nominal_seconds)
        .def_prop_ro("histogram", [](const Counts& counts) {
            const GroupList& groups = counts.histogram.groups;
            return nb::ndarray<nb::numpy, const Word, nb::ndim<2>>(groups.size() ? groups.row(0) : nullptr,
                                                                   {groups.size(), groups.width() + 1});
        });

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
        .def_ro("no_fault_probability", &Findings::no_fault_probability);

    nb::class_<RunOptions>(m, "RunOptions")
        .def("__init__", [](RunOptions* self, size_t cache, size_t max_bytes, double threshold, size_t samples) {
            new (self) RunOptions{cache, max_bytes, {threshold, samples}};
        });
    nb::enum_<Use>(m, "Use").value("RECORDS", Use::kRecords).value("COUNTS", Use::kCounts).value("SEARCH", Use::kSearch);
    m.def("build_engine", [](std::vector<Step> steps, const Trace& trace, Vector<uint64_t> offsets,
                             Vector<uint32_t> bits, const std::vector<nb::bytes>& coins, const nb::bytes& constant,
                             size_t first_output, size_t num_outputs, size_t num_checks, nb::handle backend,
                             Use use) {
        Program program{std::move(steps), {}, from_bytes(constant), first_output, num_outputs, num_checks,
                        trace.differences};
        const std::vector<SparseBits> more_coins = all_from_bytes(coins);
        const BitMap map{{offsets.data(), offsets.data() + offsets.size()}, {bits.data(), bits.data() + bits.size()}};
        auto engine = interruptibly(1, [&](Job& job) {
            program.faults = trace.faults.mapped(map, more_coins, job);
            return std::make_unique<Engine>(std::move(program), use, job);
        });
        engine->backend = backend_for(engine->program.steps, backend);
        return engine;
    });
    nb::class_<Engine>(m, "Engine")
        .def_prop_ro("pass_probability_bound",
                     [](const Engine& engine) { return engine.layers.value().pass_probability_bound; })
        .def(
            "count",
            [](const Engine& engine, uint64_t shots, std::optional<Seed> seed, size_t threads, const RunOptions& options,
               bool histogram, double max_seconds) {
                if (shots > kMaxShots) throw std::logic_error("Too many shots for one call.");
                auto work = [&](Job& job) {
                    RoundingLedger ledger;
                    Rng rng = seed ? Rng(*seed) : Rng(ledger);
                    Counts counts = count(engine.program, engine.layers.value(), *engine.backend, shots,
                                          histogram, options, rng, job);
                    counts.misplaced = ledger.misplaced();
                    return counts;
                };
                return interruptibly(threads, work, max_seconds);
            },
            nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg(), nb::arg("max_seconds") = INFINITY)
        .def("search",
             [](const Engine& engine, size_t weight, size_t num_heaviest, size_t threads, size_t cache, double max_seconds) {
                 auto work = [&](Job& job) { return search(engine.program, *engine.backend, weight, num_heaviest, cache, job); };
                 return interruptibly(threads, work, max_seconds);
             })
        .def("sample", [](const Engine& engine, size_t shots, Seed seed, size_t threads, const RunOptions& options,
                          const std::vector<std::tuple<Rows, size_t, size_t, bool>>& arrays) {
            std::vector<Destination> destinations;
            for (const auto& [array, first, n, bit_packed] : arrays) {
                destinations.push_back({array.data(), first, n, bit_packed});
                if (array.shape(0) != shots || array.shape(1) != destinations.back().row_bytes() ||
                    first + n > engine.program.num_outputs)
                    throw std::logic_error("An array does not fit its outputs.");
            }
            return interruptibly(threads, [&](Job& job) {
                Rng rng(seed);
                return sample_records(engine.program, engine.drawer.value(), *engine.backend, shots, destinations,
                                      options, rng, job);
            });
        });

    nb::class_<SteppedState>(m, "SteppedState")
        .def(nb::init<std::vector<Step>, nb::handle, size_t>())
        .def("weigh",
             [](SteppedState& s, size_t step, const std::vector<uint32_t>& signs) {
                 return interruptibly(s.job, [&](Job&) {
                     for (size_t i = 0; i < signs.size(); i++) s.state->apply(step - signs.size() + i, signs[i]);
                     return s.state->weigh(step);
                 });
             })
        .def("project", [](SteppedState& s, size_t step, bool outcome, double weight) {
            interruptibly(s.job, [&](Job&) { s.state->project(step, outcome, weight); });
        });

    m.def("binomial_draws", [](Seed seed, uint64_t n, double p, size_t draws) {
        Rng rng(seed);
        std::vector<uint64_t> result(draws);
        for (uint64_t& value : result) value = binomial(rng, n, p);
        return result;
    });
}

}  // namespace
}  // namespace tusq

NB_MODULE(_core, m) {
    // Cached gates and channels outlive the module at exit, which is no leak.
    nanobind::set_leak_warnings(false);
    tusq::bind_compile(m);
    tusq::bind_engine(m);
}
