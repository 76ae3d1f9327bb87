"""What one segment does to a shot's variables, and from that how its engine reads and writes slots."""

import collections
from typing import NamedTuple

from tusq_ftqc._compile.graph import slots
from tusq_ftqc._compile.graph.slots import SLOTS_A_WORD, Slots
from tusq_ftqc._compile.graph.variables import Variables
from tusq_ftqc._compile.segment.compiled import CompiledSegment
from tusq_ftqc._compile.segment.layout import Input
from tusq_ftqc._support.bits import bits_of, lowest_bits
from tusq_ftqc._support.spans import Span

# A carried row begins with a header word.
FIRST_SLOT_BIT = SLOTS_A_WORD


class Context(NamedTuple):
    """What the place of a segment adds to its template."""

    # As from Variables.
    read_records: tuple[tuple[int, int], ...]
    written_records: tuple[tuple[int, int], ...]
    # The loops around it.
    depth: int
    # Masks of observables: those that it adds to, those that start anew as a try begins with it, and those that take
    # in the last try of the loop before it.
    added_to: int
    restarted: int
    completed: int


class Origin(NamedTuple):
    """Of a parity at the end of a segment, which is the sum of some outputs and a parity that passes through."""

    outputs: int
    passed: int
    # The parity at the start that flips it, in either way.
    depends_on: int


class Wiring(NamedTuple):
    """How a segment makes the slots at its end."""

    # For each output that some slots take in: those bits of the carried row.
    output_images: tuple[tuple[int, int], ...]
    inputs: tuple[Input, ...]
    # A mask of the slots that it only copies, and one of those that it writes.
    kept: int
    written: int


class Transfer:
    def __init__(self, compiled: CompiledSegment, context: Context, variables: Variables) -> None:
        self.compiled, self._context = compiled, context
        template, trace, outputs = compiled.template, compiled.trace, compiled.outputs
        self._own_observables = variables.first_observable(context.depth)
        self._inner_observables = variables.first_observable(context.depth + 1)

        # The traced effect of flipping each variable at the start.
        self._effects = dict(zip(variables.of_frame(template.entering), trace.entering_frame, strict=True))
        earlier_records = trace.earlier_records
        self._effects |= {variable: earlier_records.get(lookback, 0) for lookback, variable in context.read_records}
        if not template.leaving:
            # The last segment reports the observables, with all that was added to them before.
            for index in range(template.num_observables):
                effect = 1 << (trace.num_pauli_ops + outputs.num_detectors + index)
                self._effects[self._own_observables + index] = effect
                if (context.completed >> index) & 1:
                    self._effects[self._inner_observables + index] = effect
        self.needs, self._parity_of_output = compiled.dependence(self._effects)

        # For each variable that gets a new value: a mask of the output that gives it, or 0 if it becomes 0.
        first_frame_output = outputs.num_detectors + template.num_observables
        self._new_values = {
            variable: 1 << output
            for output, variable in enumerate(variables.of_frame(template.leaving), first_frame_output)
        }
        exported = iter(range(template.size.detectors, outputs.num_detectors))
        for lookback, variable in context.written_records:
            self._new_values[variable] = 1 << next(exported) if lookback else 0
        self._overwritten = sum(1 << variable for variable in self._new_values)
        observables = context.added_to | context.restarted | context.completed
        # A parity with none of these passes through as it is.
        self.touched = self._overwritten | (observables << self._own_observables)

    def origin_of(self, parity: int) -> Origin:
        context = self._context
        observables = (parity >> self._own_observables) & lowest_bits(self._inner_observables - self._own_observables)
        passed = parity & ~self._overwritten
        passed ^= (observables & context.restarted) << self._own_observables
        passed ^= (observables & context.completed) << self._inner_observables
        outputs = self.compiled.outputs.of_observables(observables & context.added_to)
        for variable in bits_of(parity & self._overwritten):
            outputs |= self._new_values[variable]
        depends_on = passed
        for output in bits_of(outputs):
            depends_on ^= self._parity_of_output.get(output, 0)
        return Origin(outputs, passed, depends_on)

    def wiring(self, before: Slots, after: Slots) -> Wiring:
        """The slots before it must span all that it needs, and all that the slots after it depend on."""
        images, passed_into = collections.defaultdict[int, int](int), dict[int, int]()
        read = written = 0
        for slot, parity in (slots.holding(after, self.touched) | slots.differing(after, before)).items():
            origin = self.origin_of(parity)
            sources = slots.summing_to(before, origin.depends_on)
            if sources == 1 << slot and not origin.outputs:
                continue
            read, written = read | sources, written | (1 << slot)
            for output in bits_of(origin.outputs):
                images[output] |= 1 << (FIRST_SLOT_BIT + slot)
            passed_into[slot] = origin.passed
        for parity in self.needs:
            read |= slots.summing_to(before, parity)
        inputs = self._inputs(_variables_that_flip_each(before, read), passed_into)
        return Wiring(tuple(sorted(images.items())), inputs, slots.used(after) & ~written, written)

    def _inputs(self, variables_of: dict[int, list[int]], passed_into: dict[int, int]) -> tuple[Input, ...]:
        """From the variables that stand for each slot that is read, and what passes into each that is written."""
        standing = sum(1 << variable for variable in set().union(*variables_of.values()))
        flipped_by_variable = collections.defaultdict[int, int](int)
        for slot, passed in passed_into.items():
            for variable in bits_of(passed & standing):
                flipped_by_variable[variable] |= 1 << (FIRST_SLOT_BIT + slot)
        inputs = []
        for slot, variables in variables_of.items():
            effect = flipped = 0
            for variable in variables:
                effect ^= self._effects.get(variable, 0)
                flipped ^= flipped_by_variable.get(variable, 0)
            inputs.append(Input(slot, effect, flipped))
        return tuple(inputs)


def _variables_that_flip_each(held: Slots, chosen: int) -> dict[int, list[int]]:
    """For each chosen slot, variables that together flip its parity and that of no other chosen slot."""
    order, span = list(bits_of(chosen)), Span()
    for at, slot in enumerate(order):
        span.add(slots.parity_in(held, slot), 1 << at)
    result: dict[int, list[int]] = {slot: [] for slot in order}
    # In the reduced basis each vector's highest variable is in no other vector.
    for vector, summed_slots in span.reduced_basis():
        for at in bits_of(summed_slots):
            result[order[at]].append(vector.bit_length() - 1)
    return result
