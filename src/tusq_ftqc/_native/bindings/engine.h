// The engine that Python holds.
#pragma once

#include <utility>

#include "bindings/python.h"
#include "errors/draw.h"
#include "errors/groups.h"
#include "errors/layers.h"
#include "tree/state.h"

namespace tusq {

using Seed = std::array<uint64_t, 4>;

enum class Use { kRecords, kCounts, kSearch, kRare };

// A program with all that is needed to run it. It never changes, so threads may share it.
struct Engine {
    Engine(Program program_, Use use_, const Job& job) : program(std::move(program_)), use(use_) {
        check_program(program);
        if (use == Use::kCounts) layers.emplace(program, std::exchange(program.faults, {}), job);
        // It can count too, for when failures are common.
        if (use == Use::kRare) layers.emplace(program, program.faults, job);
        if (use == Use::kRecords) drawer.emplace(program, std::exchange(program.faults, {}));
    }

    Program program;
    const Use use;
    std::unique_ptr<Backend> backend;
    std::optional<Layers> layers;
    std::optional<ShotDrawer> drawer;
};

// A row for each group: its words, then its count.
inline auto as_array(const GroupList& groups) {
    return nb::ndarray<nb::numpy, const Word, nb::ndim<2>>(groups.size() ? groups.row(0) : nullptr,
                                                           {groups.size(), groups.width() + 1});
}

}  // namespace tusq
