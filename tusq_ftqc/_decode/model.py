"""The detector error model that a decoder is given."""

import itertools
import math
import re
from collections.abc import Sequence

import stim

from tusq_ftqc._circuit.operations import Instruction, Operation, refuse_adaptive, unrolled
from tusq_ftqc._circuit.passes.proxy import clifford_proxy
from tusq_ftqc._circuit.printing import to_stim
from tusq_ftqc._decode.graph import errors_of, merged_errors, symptoms

_PASS_A_MODEL = "pass an error model of your own (dem= in Python, --dem on the command line)"
_HYPEREDGE = re.compile(r"^\s*error.*?D\d+(?: L\d+)* D\d+(?: L\d+)* D\d+", re.M)


def proxy_model(operations: Sequence[Operation]) -> stim.DetectorErrorModel:
    """The model of the circuit's Clifford proxy, with each error decomposed into edges where Stim can."""
    refuse_adaptive(operations, "Deriving an error model", f"Use the decoder 'perfectionist', or {_PASS_A_MODEL}.")
    proxy = to_stim(clifford_proxy(operations))
    options = {"decompose_errors": True, "ignore_decomposition_failures": True, "approximate_disjoint_errors": True}
    # Stim cannot fold every loop, nor even try to decompose every error.
    for fallback in ({}, {"flatten_loops": True}, {"flatten_loops": True, "decompose_errors": False}):
        try:
            return proxy.detector_error_model(**options | fallback)
        except ValueError as error:
            reason = str(error).strip().splitlines()[0].rstrip(".")
    raise ValueError(
        "There is no error model to decode with: Stim can derive none from the circuit's Clifford proxy, in which T "
        f"is S and other rotations are Pauli noise ({reason}). If some T gates only turn a readout basis, write "
        f"those as R_Z(0.25) or R_Z(-0.25). Otherwise use the decoder 'perfectionist', or {_PASS_A_MODEL}."
    )


def decomposed_where_kept(
    model: stim.DetectorErrorModel, operations: Sequence[Operation], postselected: int
) -> stim.DetectorErrorModel:
    """The proxy's model, in which the errors that flip no postselected detector are decomposed if Stim can do that.

    If a single channel has too many detectors, Stim decomposes no error at all. Without the postselected ones it may.
    """
    if not postselected or "^" in str(model) or not has_hyperedges(model, postselected):
        return model
    indices = itertools.count()

    def emptied(op: Instruction) -> Instruction:
        return op.replaced(targets=()) if op.name == "DETECTOR" and postselected >> next(indices) & 1 else op

    def key_of(targets: str) -> tuple[int, ...]:
        detectors, observables = symptoms(targets)
        return observables, *detectors

    split = sorted(errors_of(proxy_model(list(map(emptied, unrolled(operations))))))
    likeliest = {key_of(targets): targets for _, targets in split}
    lines = [f"error({p!r}){likeliest.get(key_of(targets), targets)}" for p, targets in errors_of(model)]
    return stim.DetectorErrorModel("\n".join(lines + re.findall("^(?!error).+", str(model.flattened()), re.M)))


def is_proxy_model(model: stim.DetectorErrorModel, operations: Sequence[Operation]) -> bool:
    """Whether it has the errors of the proxy's model, however they are decomposed."""
    try:
        given, own = merged_errors(model), merged_errors(proxy_model(operations))
    except ValueError:
        return False
    return given.keys() == own.keys() and all(math.isclose(given[key], own[key], rel_tol=1e-4) for key in own)


def check_size(model: stim.DetectorErrorModel, num_detectors: int, num_observables: int) -> None:
    if (model.num_detectors, model.num_observables) != (num_detectors, num_observables):
        raise ValueError(
            f"The error model has {model.num_detectors} detectors and {model.num_observables} observables, but the "
            f"circuit has {num_detectors} and {num_observables}. Pass the model that belongs to this circuit."
        )


def _reaches_decoder(error: str, postselected: int) -> bool:
    """Whether the error of that line flips no postselected detector."""
    flipped = 0
    for detector in re.findall(r"D(\d+)", error[error.rindex(")") :]):
        flipped ^= 1 << int(detector)
    return not flipped & postselected


def has_hyperedges(model: stim.DetectorErrorModel, postselected: int) -> bool:
    """Whether an undecomposed error can reach the decoder by itself."""
    # Without postselection, one pass of each loop tells.
    lines = str(model.flattened() if postselected else model).splitlines()
    return any(_HYPEREDGE.match(line) and _reaches_decoder(line, postselected) for line in lines)


def graphlike(model: stim.DetectorErrorModel, postselected: int) -> stim.DetectorErrorModel:
    """The model without its undecomposed errors, which a matching decoder would drop in silence.

    Raises:
        ValueError: One of them flips no postselected detector, so it can reach the decoder by itself.
    """
    kept = []
    for line in str(model.flattened()).splitlines():
        if not _HYPEREDGE.match(line):
            kept.append(line)
        elif _reaches_decoder(line, postselected):
            targets = line[line.rindex(")") + 1 :].strip()
            raise ValueError(
                f"A matching decoder needs errors that split into parts of at most two detectors, and '{targets}' "
                f"does not. Postselect one of those detectors, use a decoder for hyperedges ('desaturation' for an "
                f"escape from a colour code), or {_PASS_A_MODEL}."
            )
    # The dropped errors may have been all that named the last detector or observable.
    return sized_model(kept, model.num_detectors, model.num_observables)


def kept_errors(model: stim.DetectorErrorModel, postselected: int) -> stim.DetectorErrorModel:
    """Those that flip no postselected detector."""
    lines = (line for line in str(model.flattened()).splitlines() if line.startswith("error"))
    kept = [line for line in lines if _reaches_decoder(line, postselected)]
    return sized_model(kept, model.num_detectors, model.num_observables)


def sized_model(lines: list[str], num_detectors: int, num_observables: int) -> stim.DetectorErrorModel:
    """The model of these lines, which need not name the last detector or observable."""
    detector = [f"detector D{num_detectors - 1}"] if num_detectors else []
    observable = [f"logical_observable L{num_observables - 1}"] if num_observables else []
    return stim.DetectorErrorModel("\n".join([*lines, *detector, *observable]))
