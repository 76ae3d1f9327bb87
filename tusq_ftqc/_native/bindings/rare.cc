// Python's view of the ways to draw rare failures.
#include <nanobind/stl/array.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "bindings/engine.h"
#include "rare/planter.h"

namespace tusq {
namespace {

template <class Owner, class T>
auto view_of(std::vector<T> Owner::* member) {
    return [member](const Owner& owner) {
        return nb::ndarray<nb::numpy, const T, nb::ndim<1>>((owner.*member).data(), {(owner.*member).size()});
    };
}

template <class T>
std::vector<T> copied(Vector<T> values) {
    return {values.data(), values.data() + values.size()};
}

template <class T>
auto as_owned_array(std::vector<T> values) {
    auto* kept = new std::vector<T>(std::move(values));
    const nb::capsule owner(kept, [](void* pointer) noexcept { delete static_cast<std::vector<T>*>(pointer); });
    return nb::ndarray<nb::numpy, T, nb::ndim<1>>(kept->data(), {kept->size()}, owner);
}

Shots shots_of(Vector<uint64_t> firings, Vector<int64_t> first_firing) {
    Shots shots{copied(firings), copied(first_firing)};
    require(!shots.first_firing.empty() && std::ranges::is_sorted(shots.first_firing) && !shots.first_firing[0] &&
                shots.first_firing.back() == std::ssize(shots.firings),
            "Malformed shots.");
    return shots;
}

// A few shots run at once, as the ladder asks for many such.
constexpr size_t kFewFirings = 1 << 16;

}  // namespace

void bind_rare(nb::module_& m) {
    const nb::keep_alive<0, 1> keep_maker;
    nb::class_<WalkedShots>(m, "WalkedShots")
        .def_prop_ro("rows", [](const WalkedShots& shots) { return as_array(shots.outputs); })
        .def_ro("amplitudes", &WalkedShots::amplitudes);

    nb::class_<Proposal>(m, "Proposal")
        .def_prop_ro("num_parts", &Proposal::num_parts)
        .def_ro("own_seconds", &Proposal::own_seconds)
        .def_ro("stage_seconds", &Proposal::stage_seconds)
        .def("also_plant", &Proposal::also_plant)
        .def("draw",
             [](const Proposal& proposal, size_t shots, Vector<double> mixture, Seed seed) {
                 Rng rng(seed);
                 Draws draws =
                     interruptibly(1, [&](Job& job) { return proposal.draw(shots, copied(mixture), rng, job); });
                 return std::tuple(as_owned_array(std::move(draws.firings)),
                                   as_owned_array(std::move(draws.first_firing)),
                                   as_owned_array(std::move(draws.parts)));
             })
        .def("likelihoods", [](const Proposal& proposal, Vector<uint64_t> firings, Vector<int64_t> first_firing) {
            const Shots shots = shots_of(firings, first_firing);
            std::vector<double> result(shots.size() * proposal.num_parts());
            interruptibly(1, [&](Job& job) {
                for (size_t shot = 0; shot < shots.size(); shot++) {
                    job.poll();
                    proposal.likelihoods(shots.firings_of(shot), &result[shot * proposal.num_parts()]);
                }
            });
            return as_owned_array(std::move(result));
        });

    nb::class_<Guide>(m, "Guide");

    nb::class_<FaultTable>(m, "FaultTable")
        .def_prop_ro("rates", view_of(&FaultTable::rates))
        .def_prop_ro("channels", view_of(&FaultTable::channels))
        .def_prop_ro("tally_counts", view_of(&FaultTable::tally_counts))
        .def_prop_ro("num_pauli_faults", [](const FaultTable& table) { return table.pauli_faults.size(); })
        .def_ro("num_own_faults", &FaultTable::num_own_faults)
        .def_ro("num_fixed_faults", &FaultTable::num_fixed_faults)
        .def_ro("least_kept", &FaultTable::least_kept)
        .def_ro("tally_seconds", &FaultTable::tally_seconds)
        .def("origins",
             [](const FaultTable& table, size_t fault) {
                 return fault < table.pauli_faults.size() ? table.pauli_faults[fault]->origins : Origins{};
             })
        .def("symptoms",
             [](const FaultTable& table, size_t num_detectors) {
                 const size_t first_output = table.noise.segment.first_output;
                 std::vector<int64_t> bits, first_bit{0};
                 for (size_t fault = 0; fault < table.faults.size(); fault++) {
                     table.reach(fault).for_each_bit([&](size_t bit) {
                         if (bit < first_output || bit - first_output < num_detectors) bits.push_back(int64_t(bit));
                     });
                     first_bit.push_back(std::ssize(bits));
                 }
                 return std::pair(as_owned_array(std::move(bits)), as_owned_array(std::move(first_bit)));
             })
        .def("run",
             [](const FaultTable& table, Vector<uint64_t> firings, Vector<int64_t> first_firing, Vector<uint64_t> seeds,
                Seed seed, size_t threads) {
                 const Shots shots = shots_of(firings, first_firing);
                 Rng rng(seed);
                 Job job(threads);
                 return interruptibly_unless(
                     !table.walks && firings.size() + shots.size() < kFewFirings, job,
                     [&](Job&) { return table.run(shots, {seeds.data(), seeds.size()}, rng, job); });
             })
        .def(
            "proposal",
            [](const FaultTable& table, const Guide* guide, const Proposal* earlier, Seed seed, size_t threads) {
                Rng rng(seed);
                return interruptibly(
                    threads, [&](Job& job) { return std::make_unique<Proposal>(table, guide, earlier, rng, job); });
            },
            nb::arg().none(), nb::arg().none(), nb::arg(), nb::arg(), keep_maker, nb::keep_alive<0, 2>());

    nb::class_<StagedNoise>(m, "StagedNoise")
        .def_prop_ro("has_exact_stages", [](const StagedNoise& noise) { return !noise.faults.exact_stages.empty(); })
        .def_prop_ro("has_tallied_stages",
                     [](const StagedNoise& noise) { return !noise.faults.tallied_stages.empty(); })
        .def(
            "table",
            [](const StagedNoise& noise, uint64_t stage_shots, Seed seed, size_t threads, const RunOptions& options) {
                require(stage_shots <= kMaxShots, "Too many shots for one call.");
                Rng rng(seed);
                return interruptibly(threads, [&](Job& job) {
                    return std::make_unique<FaultTable>(noise, stage_shots, options, rng, job);
                });
            },
            keep_maker);

    m.def(
        "staged_noise",
        [](const Engine& engine) {
            require(engine.use == Use::kRare, "This engine keeps no faults to draw.");
            return interruptibly(
                1, [&](Job& job) { return std::make_unique<StagedNoise>(engine.segment, *engine.backend, job); });
        },
        keep_maker);

    using Edges = std::vector<std::tuple<uint32_t, int64_t, double, Word>>;
    m.def("guide", [](const Edges& edges, Vector<int64_t> node_of_output, std::vector<uint8_t> components,
                      std::vector<SparseBits> observables, size_t max_bytes) {
        MatchingGraph graph{{}, copied(node_of_output), std::move(components), std::move(observables)};
        for (auto [a, b, log_odds, sides] : edges)
            graph.edges.push_back({a, b < 0 ? kBoundary : uint32_t(b), log_odds, sides});
        return interruptibly(1, [&](Job& job) { return std::make_unique<Guide>(std::move(graph), max_bytes, job); });
    });
}

}  // namespace tusq
