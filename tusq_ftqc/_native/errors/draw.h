// Draws an error realization for each shot, at a cost that follows the number of faults that happen.
#pragma once

#include "compile/segment.h"
#include "errors/effects.h"

namespace tusq {

class ShotDrawer {
   public:
    ShotDrawer(const Segment& segment, Faults faults);

    // Words in a row.
    const size_t width;

    void draw(Rng& rng, Word* rows, size_t num_rows) const;

   private:
    std::vector<Word> constant_;
    EffectTable mechanisms_;
    std::vector<EffectTable> channels_;
    std::vector<Leak> leaks_;
    // Each table holds every sum of a few coins.
    std::vector<EffectTable> coin_sums_;
};

}  // namespace tusq
