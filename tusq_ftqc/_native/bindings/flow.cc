// Python's view of programs in segments.
#include "flow/flow.h"

#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "bindings/engine.h"

namespace tusq {

void bind_flow(nb::module_& m) {
    nb::enum_<NodeKind>(m, "NodeKind")
        .value("SEGMENT", NodeKind::kSegment)
        .value("BRANCH", NodeKind::kBranch)
        .value("REQUIRE", NodeKind::kRequire)
        .value("FIRST_TRY", NodeKind::kFirstTry)
        .value("RETRY", NodeKind::kRetry);
    using Runs = std::vector<std::array<size_t, 3>>;
    using Fields = std::tuple<NodeKind, size_t, size_t, size_t, nb::handle, bool, Runs, std::vector<int>>;
    nb::class_<Flow>(m, "Flow")
        .def(
            "__init__",
            // Tuples cannot change, so holding the outer one holds the engines.
            [](Flow* self, nb::tuple list, std::vector<uint32_t> most_tries, size_t carried_bits, size_t num_outputs,
               Use use) {
                std::vector<Node> nodes;
                for (nb::handle item : list) {
                    const auto [kind, next, other, loop, engine, passes_state, runs, codes] =
                        nb::cast<Fields>(nb::cast<nb::tuple>(item));
                    nodes.push_back(
                        {kind, next, other, loop, nb::cast<const Engine*>(engine), passes_state, {}, Condition(codes)});
                    for (auto [from, to, count] : runs) nodes.back().runs.push_back({from, to, count});
                }
                new (self) Flow(std::move(nodes), std::move(most_tries), carried_bits, num_outputs, use);
            },
            nb::keep_alive<1, 2>())
        .def_ro("num_output_bits", &Flow::num_outputs)
        .def_prop_ro("first_extra", &Flow::first_extra)
        .def_prop_ro("pass_probability_bound", [](const Flow&) { return 1.0; })
        .def_prop_ro("chance_of_variation",
                     [](const Flow& flow) {
                         double chance = 0;
                         for (const Node& node : flow.nodes)
                             if (node.engine && chance < 1) chance += node.engine->chance_of_variation();
                         return std::min(chance, 1.0);
                     })
        .def(
            "count",
            [](const Flow& flow, uint64_t shots, std::optional<Seed> seed, size_t threads, const RunOptions& options,
               bool histogram, double max_seconds) {
                return counted(shots, seed, threads, max_seconds,
                               [&](Rng& rng, Job& job) { return flow.count(shots, histogram, options, rng, job); });
            },
            nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg(), nb::arg("max_seconds") = INFINITY)
        .def("sample", [](const Flow& flow, size_t shots, Seed seed, size_t threads, const RunOptions& options,
                          const Arrays& arrays) {
            const auto destinations = destinations_of(arrays, shots, flow.record_bits());
            return interruptibly(threads, [&](Job& job) {
                Rng rng(seed);
                return UnusualShots(0, flow.sample(shots, destinations, options, rng, job));
            });
        });
}

}  // namespace tusq
