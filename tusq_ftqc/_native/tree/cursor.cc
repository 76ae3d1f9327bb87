#include "tree/cursor.h"

#include <cmath>

#include "compile/opening.h"

namespace tusq {

WalkCounts& WalkCounts::operator+=(const WalkCounts& other) {
    leaves += other.leaves;
    naive_ops += other.naive_ops;
    ideal_ops += other.ideal_ops;
    cached_ops += other.cached_ops;
    amplitudes += other.amplitudes;
    most_held = std::max(most_held, other.most_held);
    return *this;
}

Cursor::Cursor(const Segment& segment, State& state, size_t capacity, bool can_undo, const StatePool* pool)
    : segment_(segment), state_(state), capacity_(capacity), pool_(pool), path_(segment.steps.size()) {
    barriers_before_.push_back(0);
    cost_before_.push_back(0);
    for (const Step& step : segment.steps) {
        barriers_before_.push_back(barriers_before_.back() + (step.collapses() || !can_undo));
        // A step costs its amplitudes, and a call's overhead.
        cost_before_.push_back(cost_before_.back() + std::ldexp(1.0, int(std::min(step.qubits, 40u))) + 16);
    }
}

State& Cursor::seek(size_t position) {
    counts.ideal_ops += position - at_;
    advance(position);
    return state_;
}

void Cursor::fork(size_t position) {
    seek(position);
    forks_.push_back(position);
}

void Cursor::advance(size_t position) {
    counts.cached_ops += position - at_;
    if (!at_) skip_opening(position);
    counts.amplitudes += distance(at_, position);
    for (; at_ < position; at_++) {
        if (capacity_ && !forks_.empty()) save_if_useful();
        const Edge& edge = path_[at_];
        if (segment_.steps[at_].is_unitary()) {
            state_.apply(at_, edge.choice);
        } else if (segment_.steps[at_].kind == StepKind::kLoad) {
            require(pool_ && (*pool_)[edge.choice].size() == size_t{1} << segment_.steps[at_].qubits,
                    "A segment is given a state of the wrong size.");
            state_.load((*pool_)[edge.choice]);
        } else if (segment_.steps[at_].collapses()) {
            state_.project(at_, edge.choice, edge.weight);
        }
    }
}

void Cursor::skip_opening(size_t position) {
    const Opening* opening = segment_.opening.get();
    if (!opening || position < opening->steps.size()) return;
    if (!std::ranges::equal(opening->signs, std::span(path_).first(opening->signs.size()), {}, {}, &Edge::choice))
        return;
    state_.load(opening->amplitudes);
    at_ = opening->steps.size();
}

// Called as the state is about to leave at_.
void Cursor::save_if_useful() {
    const size_t latest = forks_.back();
    if (!cache_.empty() && cache_.back().position >= std::min(latest, at_)) return;
    const size_t spare = capacity_ - cache_.size();
    if (at_ >= latest && !can_uncompute(at_, at_ + 1) && can_uncompute(latest, at_)) {
        // A measurement cannot be undone, so its state takes the place of the one nearest the root.
        if (!spare) {
            free_slots_.push_back(cache_.front().slot);
            cache_.pop_front();
        }
        return save();
    }
    // Spare slots go to the forks nearest the leaf, where a copy is cheaper than uncomputing.
    for (size_t i = forks_.size(), n = 0; i-- && n < spare && forks_[i] >= at_; n++)
        if (forks_[i] == at_) return save();
}

void Cursor::save() {
    if (free_slots_.empty()) free_slots_.push_back(cache_.size());
    cache_.push_back({at_, free_slots_.back()});
    free_slots_.pop_back();
    state_.save(cache_.back().slot);
    counts.most_held = std::max<uint64_t>(counts.most_held, cache_.size());
}

void Cursor::drop_top() {
    free_slots_.push_back(cache_.back().slot);
    cache_.pop_back();
}

void Cursor::end_branch(size_t position) {
    counts.leaves++;
    counts.naive_ops += at_;
    // Of the snapshots at or past the position, only the nearest can help.
    while (cache_.size() >= 2 && cache_[cache_.size() - 2].position >= position) drop_top();
}

void Cursor::rewind() {
    const size_t target = forks_.back();
    forks_.pop_back();
    end_branch(target);

    // Uncompute from the nearest state past the fork, or replay from the nearest before it: whichever costs less.
    const bool cached_past = !cache_.empty() && cache_.back().position >= target;
    const size_t past = cached_past ? cache_.back().position : at_;
    const size_t num_before = cache_.size() - cached_past;
    const size_t before = num_before ? cache_[num_before - 1].position : 0;
    if (can_uncompute(target, past) && distance(target, past) <= distance(before, target)) {
        const bool still_needed = past == target && !forks_.empty() && forks_.back() == target;
        if (past != at_) state_.restore(cache_.back().slot, still_needed);
        if (cached_past && !still_needed) drop_top();
        counts.cached_ops += past - target;
        for (at_ = past; at_ > target; at_--)
            if (segment_.steps[at_ - 1].is_unitary()) state_.undo(at_ - 1, path_[at_ - 1].choice);
        return;
    }
    if (cached_past) drop_top();
    if (num_before) {
        state_.restore(cache_.back().slot, true);
    } else {
        state_.reset();
    }
    at_ = before;
    advance(target);
}

void Cursor::restart() {
    end_branch(0);
    while (!cache_.empty()) drop_top();
    state_.reset();
    at_ = 0;
}

}  // namespace tusq
