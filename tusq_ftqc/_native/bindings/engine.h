// The engine that Python holds.
#pragma once

#include "bindings/python.h"
#include "engine/engine.h"
#include "outputs/counts.h"

namespace tusq {

using Seed = std::array<uint64_t, 4>;

// A row for each group: its words, then its count.
inline auto as_array(const GroupList& groups) {
    return nb::ndarray<nb::numpy, const Word, nb::ndim<2>>(groups.size() ? groups.row(0) : nullptr,
                                                           {groups.size(), groups.width() + 1});
}

}  // namespace tusq
