"""Which parity each bit of a carried row holds. Such a bit is a slot.

A parity stays in its slot while segments leave it alone, and those segments just copy it. Slots are held in words that
points share, so the cost of a segment hardly depends on how much else a shot carries.
"""

from collections.abc import Iterable, Iterator

from tusq_ftqc._support.caching import cached_method

SLOTS_A_WORD = 64


class _Word:
    def __init__(self, parities: tuple[int, ...]) -> None:
        """A free slot has the parity 0."""
        self.parities = parities
        self.used = self.variables = 0
        # A parity's leader is its highest variable.
        self.place_of_leader: dict[int, int] = {}
        for place, parity in enumerate(parities):
            if parity:
                self.used |= 1 << place
                self.variables |= parity
                self.place_of_leader[parity.bit_length()] = place


# No two of its parities have the same leader, so they are independent, and a sum of them is quick to take apart.
Slots = tuple[_Word, ...]


def used(slots: Slots) -> int:
    return sum(word.used << (SLOTS_A_WORD * index) for index, word in enumerate(slots))


def parity_in(slots: Slots, slot: int) -> int:
    index, place = divmod(slot, SLOTS_A_WORD)
    return slots[index].parities[place] if index < len(slots) else 0


def holding(slots: Slots, variables: int) -> dict[int, int]:
    """The slots whose parities have any of these variables, with the parities."""
    words = ((index, word) for index, word in enumerate(slots) if word.variables & variables)
    return {slot: parity for slot, parity in _entries(words) if parity & variables}


def differing(slots: Slots, others: Slots) -> dict[int, int]:
    """The slots that hold something else in the others, with the parities."""
    words = ((index, word) for index, word in enumerate(slots) if index >= len(others) or word is not others[index])
    return {slot: parity for slot, parity in _entries(words) if parity != parity_in(others, slot)}


def summing_to(slots: Slots, parity: int) -> int:
    """A mask of the slots that add up to the parity, which must be in their span."""
    mask = 0
    while parity:
        slot = _slot_of_leader(slots, parity.bit_length())
        assert slot is not None
        mask, parity = mask | (1 << slot), parity ^ parity_in(slots, slot)
    return mask


def _entries(words: Iterable[tuple[int, _Word]]) -> Iterator[tuple[int, int]]:
    for index, word in words:
        for place in word.place_of_leader.values():
            yield SLOTS_A_WORD * index + place, word.parities[place]


def _slot_of_leader(slots: Slots, leader: int) -> int | None:
    for index, word in enumerate(slots):
        if leader in word.place_of_leader:
            return SLOTS_A_WORD * index + word.place_of_leader[leader]
    return None


class SlotTable:
    """Makes slots, with one object for equal words."""

    @cached_method
    def _word(self, parities: tuple[int, ...]) -> _Word:
        return _Word(parities)

    def without(self, slots: Slots, freed: Iterable[int]) -> Slots:
        return self._with_entries(slots, dict.fromkeys(freed, 0))

    def including(self, slots: Slots, parities: Iterable[tuple[int | None, int]]) -> Slots:
        """Slots whose span has these parities too. Each comes with the slot that it prefers, if any."""
        entries: dict[int, int] = {}
        new_by_leader: dict[int, int] = {}
        taken = used(slots)
        for slot, parity in parities:
            while parity:
                if (leader := parity.bit_length()) in new_by_leader:
                    parity ^= new_by_leader[leader]
                elif (known := _slot_of_leader(slots, leader)) is not None:
                    parity ^= parity_in(slots, known)
                else:
                    lowest_free = (~taken & (taken + 1)).bit_length() - 1
                    chosen = lowest_free if slot is None or (taken >> slot) & 1 else slot
                    entries[chosen] = new_by_leader[leader] = parity
                    taken |= 1 << chosen
                    break
        return self._with_entries(slots, entries)

    @cached_method
    def united(self, slots: Slots, others: Slots) -> Slots:
        """The first, with whatever else the others hold."""
        return self.including(slots, differing(others, slots).items())

    def _with_entries(self, slots: Slots, entries: dict[int, int]) -> Slots:
        empty = self._word((0,) * SLOTS_A_WORD)
        words = list(slots)
        changed: dict[int, list[int]] = {}
        for slot, parity in entries.items():
            index, place = divmod(slot, SLOTS_A_WORD)
            words += [empty] * (index + 1 - len(words))
            if index not in changed:
                changed[index] = list(words[index].parities)
            changed[index][place] = parity
        for index, parities in changed.items():
            words[index] = self._word(tuple(parities))
        while words and words[-1] is empty:
            words.pop()
        return tuple(words)
