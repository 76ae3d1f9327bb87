"""A circuit as a list of instructions that can be read, written and edited."""

from __future__ import annotations

import functools
import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import IO, Any, Self, overload

import stim

from tusq_ftqc._api.items import tagged_form, understood
from tusq_ftqc._circuit.checks import Sizes, check_fragment, checked_sizes
from tusq_ftqc._circuit.operations import CircuitError, Operation, refuse_adaptive
from tusq_ftqc._circuit.printing import to_stim, to_text
from tusq_ftqc._circuit.readers.parser import exact_text, is_qasm, parse
from tusq_ftqc._circuit.tags import looks_like_t
from tusq_ftqc._support.arguments import type_name
from tusq_ftqc._support.text_files import read_text

File = str | os.PathLike[str] | IO[Any]


class EditableCircuit:
    """It has two forms, and makes each from the other when that is needed: typed operations, and Stim's tagged form.

    Stim does the editing. The operations are then read anew, so their lines become those of `str`.
    """

    def __init__(self, circuit: Any = "", *, s_to_t: bool | str = False, stim_program_text: str | None = None) -> None:
        """Reads text (written, tagged or OpenQASM), a `stim.Circuit` or a Qiskit circuit.

        Args:
            s_to_t: For a Clifford proxy: True turns its S gates, or other stand-ins, into T gates, and a tag turns only
                those that carry it. The feedforward, the signs and the readout that the real protocol needs are added,
                and `changes` lists them. If nothing makes it right without noise, there is a warning.
            stim_program_text: Stim's name for the first argument.

        Raises:
            ValueError: The circuit is malformed. The message gives the line. A circuit that is too large, or that
                names a record from before its start, is refused only when it is compiled.
        """
        source, s_to_t = _retagged(circuit if stim_program_text is None else stim_program_text, s_to_t)
        operations = _read(source)
        self._adopt(operations, s_to_t, circuit.changes if isinstance(circuit, EditableCircuit) else ())
        try:
            vars(self).update(_sizes=checked_sizes(self._operations))
        except CircuitError:
            check_fragment(operations)

    def _adopt(self, operations: Sequence[Operation], s_to_t: bool | str, changes: Sequence[str] = ()) -> None:
        self._changes = list(changes)
        if s_to_t:
            from tusq_ftqc._protocols import conversion

            checked_sizes(operations)
            refuse_adaptive(operations, "s_to_t", "Convert its parts before you put them together.")
            converted = conversion.s_to_t(operations, None if s_to_t is True else s_to_t)
            operations, self._changes = converted.operations, [*changes, *converted.changes]
        vars(self).update(_operations=tuple(operations))

    @classmethod
    def _of(cls, operations: Sequence[Operation], s_to_t: bool | str = False) -> Self:
        """The operations keep their lines."""
        circuit = cls.__new__(cls)
        circuit._adopt(operations, s_to_t)
        return circuit

    @classmethod
    def _of_stim(cls, tagged: stim.Circuit) -> Self:
        """It takes the circuit over."""
        circuit = cls.__new__(cls)
        vars(circuit).update(_stim=tagged, _changes=[])
        return circuit

    def _changed(self, operations: Sequence[Operation], changes: Sequence[str] = ()) -> Self:
        circuit = self._of(operations)
        circuit._changes = list(dict.fromkeys([*self._changes, *changes]))
        return circuit

    @functools.cached_property
    def _stim(self) -> stim.Circuit:
        return to_stim(self._operations)

    @functools.cached_property
    def _operations(self) -> tuple[Operation, ...]:
        return parse(exact_text(self._stim))

    @functools.cached_property
    def _sizes(self) -> Sizes:
        """Raises ValueError unless the circuit can run."""
        return checked_sizes(self._operations)

    def _for_editing(self) -> stim.Circuit:
        tagged = self._stim
        for derived in ("_operations", "_sizes"):
            vars(self).pop(derived, None)
        return tagged

    @classmethod
    def from_file(cls, path: File | None = None, *, s_to_t: bool | str = False, file: File | None = None) -> Self:
        """Reads a whole circuit, or an OpenQASM program, from a path or an open file. `file` is Stim's name for that.

        Example:
            >>> Circuit.from_file(io.StringIO("T 0"))[0].name
            'T'
        """
        source: Any = path if file is None else file
        if isinstance(source, str | bytes | os.PathLike):
            name = os.fsdecode(source)
            with open(name, "rb") as opened:
                try:
                    return cls._from_whole_text(read_text(opened), name, s_to_t)
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from None
        if source is None or not hasattr(source, "read"):
            raise ValueError(f"Don't know how to read from {source!r}. Give a path or an open file.")
        return cls._from_whole_text(source.read() if isinstance(source.read(0), str) else read_text(source), "", s_to_t)

    @classmethod
    def _from_whole_text(cls, text: str, path: str, s_to_t: bool | str) -> Self:
        in_qasm = is_qasm(text) or path.lower().endswith(".qasm")
        text, s_to_t = _retagged(text, s_to_t)
        circuit = cls._of(_read_text(text, in_qasm, os.path.dirname(path)), s_to_t)
        vars(circuit).update(_sizes=checked_sizes(circuit._operations))
        return circuit

    def to_file(self, file: File) -> None:
        """Writes the tagged form, with every digit, to a path or an open text file.

        Example:
            >>> Circuit("T 0").to_file(sys.stdout)
            S[T] 0
        """
        text = str(self)
        if isinstance(file, str | os.PathLike):
            with open(file, "w", encoding="utf-8") as opened:
                opened.write(text)
        elif hasattr(file, "write"):
            file.write(text)
        else:
            raise ValueError(f"Don't know how to write to {file!r}. Give a path or an open file.")

    @classmethod
    def generated(cls, code_task: str, **settings: Any) -> Self:
        """One of Stim's memory experiments, or one of ours. The settings are the flags of `tusq gen`.

        Args:
            code_task: Such as "surface_code:rotated_memory_z", "cultivation", "distillation" or "qft".
            settings: Stim's `distance`, `rounds` and four kinds of noise; `p` for all noise at once; `over_rotation`
                and `over_rotation_axis` for a memory; `escape_distance` for cultivation; `qubits` for an algorithm.

        Example:
            >>> Circuit.generated("cultivation", distance=3, p=0.001).num_detectors
            32
        """
        from tusq_ftqc._circuit.generators.catalogue import generated_text

        code, has_task, task = code_task.partition(":")
        return cls(generated_text(code, settings | ({"task": task} if has_task else {})))

    def to_stim(self) -> stim.Circuit:
        """The tagged form, from which `Circuit` reads back exactly this circuit.

        Stim ignores the tags, so its own methods see T as S and a rotation as nothing. Use this class's methods of the
        same names, which understand those gates or say that they cannot. Stim refuses to run the tagged form of
        an IF or a SELECT block.

        Example:
            >>> print(Circuit("T 0\\nR_X(0.1) 1").to_stim())
            S[T] 0
            I[R_X(theta=0.1*pi)] 1
        """
        return self._stim.copy()

    def append(self, name: Any, targets: Any = (), arg: Any = None, *, tag: str = "") -> None:
        """Adds a gate, an instruction, a block or a whole circuit. Angles are in half-turns.

        Example:
            >>> circuit = Circuit()
            >>> circuit.append("T", [0, 1])
            >>> circuit.append("R_Z", 0, 0.25)
            >>> circuit
            tusq_ftqc.Circuit('''
                T 0 1
                R_Z(0.25) 0
            ''')
        """
        self += tagged_form(name._stim if isinstance(name, EditableCircuit) else name, targets, arg, tag)

    def append_operation(self, name: Any, targets: Any = (), arg: Any = None, *, tag: str = "") -> None:
        """Stim's older name for `append`.

        Example:
            >>> circuit = Circuit()
            >>> circuit.append_operation("T_DAG", [3])
            >>> circuit == Circuit("T_DAG 3")
            True
        """
        self += tagged_form(name._stim if isinstance(name, EditableCircuit) else name, targets, arg, tag, True)

    def append_from_stim_program_text(self, stim_program_text: str) -> None:
        """Adds the instructions in this text.

        Example:
            >>> circuit = Circuit("H 0")
            >>> circuit.append_from_stim_program_text("T 0\\nM 0")
            >>> len(circuit)
            3
        """
        self += to_stim(parse(stim_program_text))

    def insert(self, index: int, operation: Any) -> None:
        """Puts an instruction, a block or a circuit before that index.

        Example:
            >>> circuit = Circuit("H 0\\nM 0")
            >>> circuit.insert(1, Circuit("T 0"))
            >>> [instruction.name for instruction in circuit]
            ['H', 'T', 'M']
        """
        operation = operation.to_stim() if isinstance(operation, EditableCircuit) else operation
        self._for_editing().insert(index, operation)

    def pop(self, index: int = -1) -> Any:
        """Removes an instruction or a block, and returns it.

        Example:
            >>> Circuit("H 0\\nR_Y(0.3) 0").pop().gate_args_copy()
            [0.3]
        """
        return understood(self._for_editing().pop(index), type(self))

    def clear(self) -> None:
        """Removes everything.

        Example:
            >>> circuit = Circuit("T 0")
            >>> circuit.clear()
            >>> circuit
            tusq_ftqc.Circuit()
        """
        self._for_editing().clear()
        self._changes = []

    def copy(self) -> Self:
        """An equal circuit that later edits of this one leave alone.

        Example:
            >>> circuit = Circuit("T 0")
            >>> circuit.copy() == circuit, circuit.copy() is circuit
            (True, False)
        """
        return self._changed(self._operations)

    def __len__(self) -> int:
        return len(self._stim)

    @overload
    def __getitem__(self, index_or_slice: slice) -> Self: ...

    @overload
    def __getitem__(self, index_or_slice: int) -> Any: ...

    def __getitem__(self, index_or_slice: int | slice) -> Any:
        item = self._stim[index_or_slice]
        return self._of_stim(item) if isinstance(item, stim.Circuit) else understood(item, type(self))

    def __iter__(self) -> Iterator[Any]:
        return (understood(item, type(self)) for item in self._stim)

    def __add__(self, second: EditableCircuit | stim.Circuit) -> Self:
        tagged = _tagged(second)
        return NotImplemented if tagged is None else self._of_stim(self._stim + tagged)

    def __iadd__(self, second: EditableCircuit | stim.Circuit) -> Self:
        if (tagged := _tagged(second)) is None:
            return NotImplemented
        self._for_editing().__iadd__(tagged)
        return self

    def __mul__(self, repetitions: int) -> Self:
        return self._of_stim(self._stim * repetitions)

    __rmul__ = __mul__
    # So that a NumPy integer multiplies the circuit, and not each of its instructions.
    __array_ufunc__ = None

    def __imul__(self, repetitions: int) -> Self:
        self._for_editing().__imul__(repetitions)
        return self

    def __eq__(self, other: object) -> bool:
        tagged = _tagged(other)
        return NotImplemented if tagged is None else bool(self._stim == tagged)

    def __str__(self) -> str:
        """The tagged form as text, with no argument rounded. IF and SELECT blocks are as you write them."""
        return to_text(self._operations)

    def __repr__(self) -> str:
        text = textwrap.indent(to_text(parse(exact_text(self._stim)), as_written=True), "    ")
        escaped = text.replace("\\", "\\\\").replace("'''", r"\'\'\'")
        return f"tusq_ftqc.Circuit('''\n{escaped}''')" if text else "tusq_ftqc.Circuit()"

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        # Pickling the stim.Circuit would round its arguments.
        return type(self), (str(self),)

    @property
    def changes(self) -> list[str]:
        """What `s_to_t` and `with_infidelity_readout` changed, in sentences that name the lines."""
        return list(self._changes)


def _tagged(circuit: object) -> stim.Circuit | None:
    if isinstance(circuit, EditableCircuit):
        return circuit._stim
    return circuit if isinstance(circuit, stim.Circuit) else None


def _retagged(circuit: Any, s_to_t: bool | str) -> tuple[Any, bool | str]:
    """`I[T]` is refused as a misspelt T gate, unless that tag is said to mark stand-ins."""
    if not (isinstance(s_to_t, str) and looks_like_t(s_to_t) and isinstance(circuit, str | stim.Circuit)):
        return circuit, s_to_t
    text, tag = circuit if isinstance(circuit, str) else exact_text(circuit), "stand_in"
    text, count = re.subn(rf"\b(I|SQRT_\w+)\[{re.escape(s_to_t)}\]", rf"\1[{tag}]", text)
    return text, tag if count else s_to_t


def _read_text(text: str, in_qasm: bool, folder: str = "") -> Sequence[Operation]:
    if not in_qasm:
        return parse(text)
    from tusq_ftqc._circuit.importers.qasm.statements import read_qasm

    return read_qasm(text, folder)


def _read(circuit: Any) -> Sequence[Operation]:
    if isinstance(circuit, EditableCircuit):
        return circuit._operations
    if isinstance(circuit, stim.Circuit):
        return parse(exact_text(circuit))
    if isinstance(circuit, str):
        return _read_text(circuit, is_qasm(circuit))
    if type(circuit).__module__.startswith("qiskit") or hasattr(circuit, "num_clbits"):
        from tusq_ftqc._circuit.importers.qiskit_circuits import read_qiskit

        return read_qiskit(circuit)
    raise TypeError(f"Circuit takes text or a Stim or Qiskit circuit, not {type_name(circuit)}. Files: from_file.")
