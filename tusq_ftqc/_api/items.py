"""What `Circuit.append` takes, and what indexing a circuit gives."""

from collections.abc import Iterable
from typing import Any

import stim

from tusq_ftqc._circuit.operations import CircuitError, Instruction
from tusq_ftqc._circuit.printing import line_of, to_stim
from tusq_ftqc._circuit.readers import dialect
from tusq_ftqc._circuit.readers.parser import bracketed, exact_text, parse
from tusq_ftqc._circuit.written import written


class TaggedInstruction(stim.CircuitInstruction):  # type: ignore[misc]
    """One of our gates, under its own name. To Stim it is still the tagged form."""

    def __init__(self, carrier: stim.CircuitInstruction, op: Instruction) -> None:
        super().__init__(carrier.name, carrier.targets_copy(), carrier.gate_args_copy(), tag=carrier.tag)
        self._written = written(op)
        self._is_on_products = self._written.targets != op.targets

    @property
    def name(self) -> str:
        return self._written.name

    @property
    def tag(self) -> str:
        return str(stim.Circuit(f"TICK[{self._written.tag}]")[0].tag)

    def gate_args_copy(self) -> list[float]:
        return list(self._written.args)

    def _with_own_targets(self) -> Any:
        return stim.Circuit(f"SPP {' '.join(map(str, self._written.targets))}")[0] if self._is_on_products else super()

    def targets_copy(self) -> list[stim.GateTarget]:
        return list(self._with_own_targets().targets_copy())

    def target_groups(self) -> list[list[stim.GateTarget]]:
        return list(self._with_own_targets().target_groups())

    def __str__(self) -> str:
        return line_of(self._written)

    def __repr__(self) -> str:
        return f"tusq_ftqc.Circuit({str(self)!r})[0]"


class RepeatBlock(stim.CircuitRepeatBlock):  # type: ignore[misc]
    """A block whose body is one of our circuits."""

    def __init__(self, block: stim.CircuitRepeatBlock, circuit_type: type) -> None:
        super().__init__(block.repeat_count, block.body_copy(), tag=block.tag)
        self._circuit_type = circuit_type

    def body_copy(self) -> Any:
        return self._circuit_type(super().body_copy())


def understood(item: stim.CircuitInstruction | stim.CircuitRepeatBlock, circuit_type: type) -> Any:
    if isinstance(item, stim.CircuitRepeatBlock):
        return RepeatBlock(item, circuit_type)
    if item.tag:
        alone = stim.Circuit()
        alone.append(item)
        op = parse(exact_text(alone))[0]
        if isinstance(op, Instruction) and written(op).name != op.name:
            return TaggedInstruction(item, op)
    return item


def tagged_form(name: Any, targets: Any, arg: Any, tag: str, fills_in_arg: bool = False) -> stim.Circuit:
    """Of the arguments of `append`. With `fills_in_arg`, a missing probability is 0, as for `append_operation`."""
    result = stim.Circuit()
    is_several = isinstance(targets, Iterable) and not isinstance(targets, str | stim.PauliString)
    listed = list(targets) if is_several else [targets]
    gate = name.upper() if isinstance(name, str) else ""
    has_bits = gate in dialect.CONTROLLABLE and any(_is_bit(target) for target in listed)
    try:
        if gate in dialect.SIGNATURES or has_bits:
            # Stim reads the targets, as those of a gate that takes the same kind.
            result.append("CZ" if has_bits else "I" if dialect.SIGNATURES[gate][1] else "SPP", listed)
            args = [] if arg is None else list(arg) if isinstance(arg, Iterable) else [arg]
            numbers = f"({', '.join(repr(float(each)) for each in args)})" * bool(args)
            words = str(stim.CircuitInstruction(result[0].name, result[0].targets_copy())).partition(" ")[2]
            return to_stim(parse(f"{gate}{bracketed(tag)}{numbers} {words}"))
        append = result.append_operation if fills_in_arg else result.append
        append(name, listed if is_several else targets, arg, tag=tag)
        if tag:
            parse(exact_text(result))
    except CircuitError as error:
        raise ValueError(error.problem) from None
    except IndexError as error:
        raise IndexError(dialect.with_suggestion(str(error), gate)) from None
    return result


def _is_bit(target: Any) -> bool:
    return isinstance(target, stim.GateTarget) and (target.is_measurement_record_target or target.is_sweep_bit_target)
