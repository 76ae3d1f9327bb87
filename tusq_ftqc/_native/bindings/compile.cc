// Python's view of the passes, from operations to a plan.
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "bindings/python.h"
#include "schedule/order.h"

namespace tusq {
namespace {

bool is_small(const Reduction& reduction) {
    return reduction.operations.factors.size() <= kFewOperations && reduction.pauli_ops.size() <= kFewPauliOps;
}

void bind_passes(nb::module_& m) {
    nb::enum_<Opcode>(m, "Opcode", nb::is_arithmetic())
        .value("GATE", Opcode::kGate)
        .value("QUARTER_TURN", Opcode::kQuarterTurn)
        .value("ROTATE", Opcode::kRotate)
        .value("MEASURE", Opcode::kMeasure)
        .value("OBSERVE", Opcode::kObserve)
        .value("NOISY_ROTATE", Opcode::kNoisyRotate)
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
        .value("PAULI_OBSERVABLE", Opcode::kPauliObservable)
        .value("ENTER", Opcode::kEnter)
        .value("LEAVE", Opcode::kLeave)
        .value("MARK", Opcode::kMark);
    using Masks = std::vector<uint32_t>;
    nb::class_<Gate>(m, "Gate").def(nb::init<Masks, Masks, Masks>());
    nb::class_<Channel>(m, "Channel").def(nb::init<bool, Masks, std::vector<double>>());

    nb::class_<Reduction>(m, "Reduction")
        .def_prop_ro("num_pauli_ops", [](const Reduction& reduction) { return reduction.pauli_ops.size(); })
        .def_ro("active_at_marks", &Reduction::active_at_marks)
        .def_ro("stabilizers", &Reduction::stabilizers)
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
                       std::vector<Channel> channels, size_t num_qubits, size_t num_observables, bool with_probes,
                       bool literal, size_t max_pauli_ops) {
        return interruptibly_unless(stream.size() <= kFewOperations && num_qubits <= kFewPauliOps, [&](Job& job) {
            Operations operations({stream.data(), stream.size()}, std::move(numbers), std::move(gates),
                                  std::move(channels), num_qubits, num_observables, with_probes);
            return Reduction(std::move(operations), literal, max_pauli_ops, job);
        });
    });

    nb::enum_<Outputs>(m, "Outputs")
        .value("RECORDS", Outputs::kRecords)
        .value("DETECTORS", Outputs::kDetectors)
        .value("WITH_ORIGINS", Outputs::kWithOrigins)
        .value("ITEMIZED", Outputs::kItemized)
        .value("REFERENCE", Outputs::kReference);
    nb::class_<Trace>(m, "Trace")
        .def("copy", [](const Trace& trace) { return trace; })
        .def_ro("entering_frame", &Trace::entering_frame)
        .def_ro("earlier_records", &Trace::earlier_records)
        .def_ro("constant", &Trace::constant)
        .def_ro("num_outputs", &Trace::num_outputs)
        .def_prop_ro("num_pauli_ops", [](const Trace& trace) { return trace.outcomes.size(); })
        .def_ro("uncertain_observables", &Trace::uncertain_observables)
        .def("outcome",
             [](const Trace& trace, size_t pauli_op) -> const SparseBits& { return trace.outcomes.at(pauli_op); })
        .def_prop_ro("coins", [](const Trace& trace) { return trace.faults.value().coins; })
        .def("fault_effects",
             [](const Trace& trace) {
                 std::vector<std::tuple<double, SparseBits>> list;
                 for (const Fault& fault : trace.faults.value().mechanisms)
                     list.emplace_back(fault.weight, fault.effect);
                 for (const auto& channel : trace.faults->channels)
                     for (const Fault& fault : channel) list.emplace_back(fault.weight, fault.effect);
                 return list;
             })
        .def("measurements_that_flip", &Trace::measurements_that_flip);
    m.def("trace", [](const Reduction& reduction, Outputs outputs, size_t max_bytes) {
        return interruptibly_unless(is_small(reduction),
                                    [&](Job& job) { return Trace(reduction, outputs, max_bytes, job); });
    });
    nb::class_<BitMap>(m, "BitMap")
        .def("__init__",
             [](BitMap* self, size_t num_pauli_ops, Vector<int64_t> places) {
                 new (self) BitMap(num_pauli_ops, {places.data(), places.size()});
             })
        .def("set", &BitMap::set)
        .def("image", &BitMap::image);
}

void bind_schedule(nb::module_& m) {
    nb::enum_<ActionKind>(m, "ActionKind")
        .value("GROW", ActionKind::kGrow)
        .value("ROTATE", ActionKind::kRotate)
        .value("MEASURE", ActionKind::kMeasure)
        .value("PROBE", ActionKind::kProbe)
        .value("READ", ActionKind::kRead)
        .value("COIN", ActionKind::kCoin)
        .value("NONE", ActionKind::kNone);

    auto planning = [](Plan (*plan)(const PauliOps&, const SparseBits&, const Job&)) {
        return [plan](const PauliOps& pauli_ops, const SparseBits& needed) {
            return interruptibly_unless(pauli_ops.size() <= kFewPauliOps,
                                        [&](Job& job) { return plan(pauli_ops, needed, job); });
        };
    };
    const nb::keep_alive<0, 1> keep_pauli_ops;
    nb::class_<PauliOps>(m, "PauliOps")
        .def("__init__",
             [](PauliOps* self, const Reduction& reduction, const Trace& trace) {
                 new (self) PauliOps(interruptibly_unless(is_small(reduction),
                                                          [&](Job& job) { return PauliOps(reduction, trace, job); }));
             })
        .def("plan_in_order", planning(plan_in_order), keep_pauli_ops)
        .def("plan_cheapest", planning(plan_cheapest), keep_pauli_ops);

    nb::class_<Plan>(m, "Plan")
        .def_ro("peak", &Plan::peak)
        .def_ro("entering", &Plan::entering)
        .def_ro("leaving", &Plan::leaving)
        .def_ro("measurements", &Plan::measurements)
        .def("actions",
             [](const Plan& plan) {
                 nb::list list;
                 for (const Action& a : plan.actions)
                     list.append(nb::make_tuple(a.kind, a.op, a.negative, a.qubits, a.x, a.z, a.angle, a.flips));
                 return list;
             })
        .def(
            "with_one_readout",
            [](const Plan& plan, size_t cache, const SparseBits& kept_in_place) {
                return interruptibly_unless(plan.ops->size() <= kFewPauliOps, [&](Job& job) {
                    return with_one_readout(plan, cache, kept_in_place, job);
                });
            },
            keep_pauli_ops);
}

}  // namespace

void bind_compile(nb::module_& m) {
    bind_passes(m);
    bind_schedule(m);
}

}  // namespace tusq
