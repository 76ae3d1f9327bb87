// Python's view of the search for flipping cycles.
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "bindings/python.h"
#include "decode/cycles.h"

namespace tusq {

void bind_decode(nb::module_& m) {
    nb::class_<FlippingCycles>(m, "FlippingCycles")
        .def("gaps", [](const FlippingCycles& cycles, Vector<uint8_t> matched) {
            return interruptibly(1, [&](Job& job) { return cycles.gaps({matched.data(), matched.size()}, job); });
        });

    m.def("flipping_cycles", [](size_t num_nodes,
                                const std::vector<std::tuple<uint32_t, uint32_t, double, uint64_t>>& given) {
        std::vector<WeightedEdge> edges;
        for (const auto& [a, b, weight, flips] : given) edges.push_back({a, b, weight, flips});
        return interruptibly(1, [&](Job& job) { return std::make_unique<FlippingCycles>(num_nodes, edges, job); });
    });
}

}  // namespace tusq
