// Python's view of the compiled program, and of its three calls: count, sample, and run these faults.
#include "program/program.h"

#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "bindings/engine.h"

namespace tusq {
namespace {

using ByteRows = nb::ndarray<uint8_t, nb::ndim<2>, nb::c_contig, nb::device::cpu>;
// Each with its first output, their number, and whether they are packed.
using Arrays = std::vector<std::tuple<ByteRows, size_t, size_t, bool>>;

// From the fields of a NativeNode in _compile/graph/assembly.py.
Node node_of(nb::handle fields) {
    using Ranges = std::vector<std::array<size_t, 3>>;
    using Fields = std::tuple<NodeKind, size_t, size_t, std::vector<size_t>, std::vector<int>, Ranges, size_t,
                              nb::handle, bool, SparseBits, size_t, size_t>;
    const auto [kind, next, other, loops, postfix, ranges, copied_to, engine, passes_state, kept_slots, first_site,
                end_site] = nb::cast<Fields>(nb::cast<nb::tuple>(fields));
    Node node{kind,
              next,
              other,
              loops,
              Condition(postfix),
              {},
              copied_to,
              nb::cast<const Engine*>(engine),
              passes_state,
              kept_slots,
              first_site,
              end_site};
    for (auto [from, to, count] : ranges) node.ranges.push_back({from, to, count});
    return node;
}

FaultSource source_of(nb::handle faults_at) {
    return [faults_at](const Node& node, const std::vector<uint32_t>& tries, std::span<const Word> shots) {
        nb::gil_scoped_acquire gil;
        const nb::bytes packed_shots(shots.data(), shots.size_bytes());
        const auto [places, labels] = nb::cast<std::pair<Vector<uint64_t>, Vector<uint64_t>>>(
            faults_at(node.first_site, node.end_site, tries, packed_shots));
        require(places.size() == labels.size(), "Each fault needs a shot.");
        std::vector<GivenFault> faults;
        for (size_t i = 0; i < labels.size(); i++) faults.push_back({places(i), labels(i)});
        return faults;
    };
}

// With no seed, every draw is its mean, rounded.
Counts counted(const Program& program, uint64_t shots, std::optional<Seed> seed, size_t threads,
               const RunOptions& options, bool histogram, double max_seconds) {
    require(shots <= kMaxShots, "Too many shots for one call.");
    auto work = [&](Job& job) {
        RoundingLedger ledger;
        Rng rng = seed ? Rng(*seed) : Rng(ledger);
        Counts counts = program.count(shots, histogram, options, rng, job);
        counts.misplaced = ledger.misplaced();
        return counts;
    };
    return interruptibly(threads, work, max_seconds);
}

std::pair<uint64_t, uint64_t> sampled(const Program& program, size_t shots, Seed seed, size_t threads,
                                      const RunOptions& options, const Arrays& arrays, const FaultSource& given) {
    const size_t outputs = program.most_tries.empty() ? program.num_outputs : program.record_bits();
    std::vector<Destination> destinations;
    for (const auto& [array, first, n, bit_packed] : arrays) {
        destinations.push_back({array.data(), first, n, bit_packed});
        require(first <= outputs && n <= outputs - first && array.shape(0) == shots &&
                    array.shape(1) == destinations.back().row_bytes(),
                "An array does not fit its outputs.");
    }
    const auto [resampled, out_of_tries] = interruptibly(threads, [&](Job& job) {
        Rng rng(seed);
        return program.sample(shots, destinations, given, options, rng, job);
    });
    return {resampled, out_of_tries};
}

double chance_of_variation(const Program& program) {
    double chance = 0;
    for (const Node& node : program.nodes)
        if (node.kind == NodeKind::kSegment && chance < 1) chance += node.engine->chance_of_variation();
    return std::min(chance, 1.0);
}

}  // namespace

void bind_program(nb::module_& m) {
    nb::enum_<NodeKind>(m, "NodeKind")
        .value("SEGMENT", NodeKind::kSegment)
        .value("BRANCH", NodeKind::kBranch)
        .value("REQUIRE", NodeKind::kRequire)
        .value("FIRST_TRY", NodeKind::kFirstTry)
        .value("RETRY", NodeKind::kRetry)
        .value("LAST_TRY", NodeKind::kLastTry);
    nb::class_<Program>(m, "Program")
        .def(
            "__init__",
            // Tuples cannot change, so holding the outer one holds the engines.
            [](Program* self, nb::tuple fields_of_nodes, std::vector<uint32_t> most_tries, size_t width,
               size_t num_outputs, size_t discards_end, double state_tolerance, Use use) {
                std::vector<Node> nodes;
                for (nb::handle fields : fields_of_nodes) nodes.push_back(node_of(fields));
                new (self) Program(std::move(nodes), std::move(most_tries), width, num_outputs, discards_end,
                                   state_tolerance, use);
            },
            nb::keep_alive<1, 2>())
        .def_ro("num_output_bits", &Program::num_outputs)
        .def_prop_ro("first_extra", &Program::first_extra)
        .def_prop_ro("pass_probability_bound",
                     [](const Program& program) {
                         return program.width ? 1.0 : program.nodes[0].engine->layers.value().pass_probability_bound;
                     })
        .def_prop_ro("chance_of_variation", &chance_of_variation)
        .def("count", &counted, nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg(),
             nb::arg("max_seconds") = INFINITY)
        .def("sample", [](const Program& program, size_t shots, Seed seed, size_t threads, const RunOptions& options,
                          const Arrays& arrays) { return sampled(program, shots, seed, threads, options, arrays, {}); })
        .def("run_faults", [](const Program& program, size_t shots, Seed seed, size_t threads,
                              const RunOptions& options, const Arrays& arrays, nb::callable faults_at) {
            return sampled(program, shots, seed, threads, options, arrays, source_of(faults_at));
        });
}

}  // namespace tusq
