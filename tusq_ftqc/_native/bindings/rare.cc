// Python's view of planting.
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

}  // namespace

void bind_rare(nb::module_& m) {
    const nb::keep_alive<0, 1> keep_maker;
    nb::class_<Draws>(m, "Draws")
        .def_prop_ro("rows", [](const Draws& draws) { return as_array(draws.rows); })
        .def_prop_ro("firings", view_of(&Draws::firings))
        .def_prop_ro("first_firing", view_of(&Draws::first_firing))
        .def_prop_ro("num_planted", view_of(&Draws::num_planted))
        .def_prop_ro("parts", view_of(&Draws::parts))
        .def_ro("nominal_seconds", &Draws::nominal_seconds);

    nb::class_<Proposal>(m, "Proposal")
        .def_prop_ro("num_parts", &Proposal::num_parts)
        .def_prop_ro("rates", view_of(&Proposal::rates))
        .def_prop_ro("stage_counts", view_of(&Proposal::stage_counts))
        .def_ro("least_kept", &Proposal::least_kept)
        .def_ro("own_seconds", &Proposal::own_seconds)
        .def_ro("stage_seconds", &Proposal::stage_seconds)
        .def_prop_ro("has_stretches", &Proposal::has_stretches)
        .def("also_plant",
             [](Proposal& proposal, std::vector<KnownSets::Faults> sets) {
                 proposal.known_sets = std::make_shared<KnownSets>(
                     std::move(sets), std::span(proposal.rates).first(proposal.own_faults.size()));
             })
        .def("origins",
             [](const Proposal& proposal, size_t fault) {
                 return fault < proposal.own_faults.size() ? proposal.own_faults[fault]->origins : Origins{};
             })
        .def("draw",
             [](const Proposal& proposal, size_t shots, Vector<double> mixture, double noise_scale, Seed seed,
                size_t threads) {
                 Rng rng(seed);
                 return interruptibly(
                     threads, [&](Job& job) { return proposal.draw(shots, copied(mixture), noise_scale, rng, job); });
             })
        .def("run",
             [](const Proposal& proposal, Vector<uint32_t> firings, Vector<uint32_t> first_firing, Seed seed,
                size_t threads) {
                 Draws draws{GroupList(0), copied(firings), copied(first_firing), {}, {}};
                 require(!draws.first_firing.empty() && std::ranges::is_sorted(draws.first_firing) &&
                             draws.first_firing.back() <= draws.firings.size(),
                         "Malformed sets of faults.");
                 Rng rng(seed);
                 interruptibly(threads, [&](Job& job) { proposal.run(draws, rng, job); });
                 return draws;
             })
        .def("likelihoods", [](const Proposal& proposal, const Draws& draws, Vector<int64_t> shots,
                               nb::ndarray<double, nb::ndim<2>, nb::c_contig, nb::device::cpu> result) {
            require(result.shape(0) == shots.size() && result.shape(1) == proposal.num_parts(),
                    "The array does not fit.");
            interruptibly(1, [&](Job& job) {
                for (size_t i = 0; i < shots.size(); i++) {
                    job.poll();
                    proposal.likelihoods(draws.firings_of(size_t(shots(i))), &result(i, 0));
                }
            });
        });

    nb::class_<Planter>(m, "Planter")
        .def_prop_ro("has_stages", [](const Planter& planter) { return !planter.faults.stages.empty(); })
        .def_prop_ro("least_weight",
                     [](const Planter& planter) {
                         int length = kNoPath;
                         for (const Boundaries& ends : planter.distances.boundaries)
                             length = std::min(length, ends.length);
                         return length * planter.distances.unit;
                     })
        .def("stage_cost",
             [](const Planter& planter, uint64_t shots, Seed seed, size_t threads, const RunOptions& options) {
                 require(shots <= kMaxShots, "Too many shots for one call.");
                 return interruptibly(threads, [&](Job& job) {
                     Rng rng(seed);
                     double seconds = 0, least_kept = INFINITY;
                     for (const Stage& stage : planter.faults.stages) {
                         const Stage::Outcomes outcomes = stage.draw(shots, planter.backend, options, rng, job);
                         seconds += outcomes.nominal_seconds;
                         least_kept = std::min(least_kept, outcomes.kept);
                     }
                     return std::pair(seconds, least_kept);
                 });
             })
        .def(
            "proposal",
            [](const Planter& planter, uint64_t stage_shots, const Proposal* earlier, Seed seed, size_t threads,
               const RunOptions& options) {
                require(stage_shots <= kMaxShots, "Too many shots for one call.");
                Rng rng(seed);
                return interruptibly(threads, [&](Job& job) {
                    return std::make_unique<Proposal>(planter, stage_shots, earlier, options, rng, job);
                });
            },
            nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg(), keep_maker);

    using Edges = std::vector<std::tuple<uint32_t, int64_t, double, Word>>;
    m.def(
        "planter",
        [](const Engine& engine, const Edges& edges, Vector<int64_t> node_of_output, std::vector<uint8_t> components,
           std::vector<SparseBits> observables, size_t max_bytes) {
            require(engine.use == Use::kRare, "This engine keeps no faults to plant.");
            MatchingGraph graph{{}, copied(node_of_output), std::move(components), std::move(observables)};
            for (auto [a, b, log_odds, sides] : edges)
                graph.edges.push_back({a, b < 0 ? kBoundary : uint32_t(b), log_odds, sides});
            return interruptibly(1, [&](Job& job) {
                return std::make_unique<Planter>(engine.segment, *engine.backend, std::move(graph), max_bytes, job);
            });
        },
        keep_maker);
}

}  // namespace tusq
