"""Makes typed operations from Stim instructions, whose tags carry what Stim lacks."""

import math
import re
from collections.abc import Sequence

import stim

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import GATES, Instruction, Turn
from tusq_ftqc._circuit.targets import LETTER_NAMES, Product, Target, read_product

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
CHANNELS = {"AMPLITUDE_DAMPING": ops.Damping, "PHASE_DAMPING": ops.PauliChannel, "LEAKAGE": ops.Leak}

_OWN_TAG = "(?::.*)?"
_PRODUCT = r"!?[XYZ][0-9]{1,9}(?:\*!?[XYZ][0-9]{1,9})*"
_ANGLE = rf"\s*=\s*({NUMBER})\s*\*\s*pi\s*"
_ROTATION = re.compile(rf"R_(X|Y|Z|PAULI)\(\s*theta{_ANGLE}(?:, ({_PRODUCT}))?\){_OWN_TAG}")
_U3 = re.compile(rf"U3\(\s*theta{_ANGLE},\s*phi{_ANGLE},\s*lambda{_ANGLE}\){_OWN_TAG}")
_EXP_VAL = re.compile(rf"EXP_VAL\(({_PRODUCT})\){_OWN_TAG}")
_DELAY = re.compile(rf"DELAY\((time|dt)=({NUMBER})\){_OWN_TAG}")
_LOOKS_LIKE_ROTATION = re.compile(r"\s*(?:(?:R_?(?:[XYZ]{1,2}|PAULI)|U3?)\s*\(|(?:R_(?:[XYZ]{1,2}|PAULI)|U3)\b)", re.I)
_LOOKS_LIKE_T = re.compile(rf"\s*T(?:PP)?(?:_DAG)?\s*{_OWN_TAG}", re.I)
_T_TURNS = {"S": Turn("Z", 0.25), "S_DAG": Turn("Z", -0.25), "SPP": Turn("", 0.25), "SPP_DAG": Turn("", -0.25)}


def _plain_type(gate: stim.GateData) -> type[Instruction]:
    if gate.is_unitary:
        return ops.Gate
    if gate.is_reset or gate.name.startswith("M"):
        return ops.Measurement
    return ops.PauliChannel if gate.is_noisy_gate else ops.Annotation


_PLAIN_TYPES = {name: _plain_type(gate) for name, gate in GATES.items()}


def instruction(
    name: str, targets: Sequence[Target], line: int, args: Sequence[float] = (), tag: str = ""
) -> Instruction:
    """The operation that a Stim instruction carries.

    Raises:
        ValueError: The tag resembles one of the dialect's, so ignoring it would simulate the wrong circuit.
    """
    carrier = name, tag, tuple(args), tuple(targets), line
    return (_tagged(*carrier) if tag else None) or _PLAIN_TYPES[name](*carrier, name)


def coherent_noise(product: Product, angle: float, line: int) -> Instruction:
    tag = f"R_PAULI(theta={angle!r}*pi, {product})"
    if len(product) == 1 and not product[0].negates:
        tag = f"R_{LETTER_NAMES[product[0].letter]}(theta={angle!r}*pi)"
    return instruction("I_ERROR", product.qubits, line, tag=tag)


def _tagged(name: str, tag: str, args: tuple[float, ...], targets: tuple[Target, ...], line: int) -> Instruction | None:
    carrier, word = (name, tag, args, targets, line), tag.split(":")[0]
    if name in _T_TURNS and word == "T":
        return ops.Rotation(*carrier, "T", (_T_TURNS[name],))
    if match := _ROTATION.fullmatch(tag):
        axis, angle, kind = match[1].replace("PAULI", ""), _finite(match[2]), f"R_{match[1]}"
        if not match[3] and name in (("I",) if axis else ("SPP", "SPP_DAG")):
            return ops.Rotation(*carrier, kind, (Turn(axis, -angle if name == "SPP_DAG" else angle),))
        if name == "I_ERROR" and not args and bool(axis) != bool(match[3]):
            product = None if axis else read_product(match[3])
            return ops.CoherentNoise(*carrier, f"{kind}_ERROR", (Turn(axis, angle),), product)
    if name == "I":
        if match := _U3.fullmatch(tag):
            theta, phi, lam = map(_finite, match.groups())
            return ops.Rotation(*carrier, "U3", (Turn("Z", lam), Turn("Y", theta), Turn("Z", phi)))
        if match := _EXP_VAL.fullmatch(tag):
            return ops.Probe(*carrier, "EXP_VAL", read_product(match[1]))
        if match := _DELAY.fullmatch(tag):
            if not 0 <= float(match[2]) < math.inf:
                raise ValueError(f"A delay must be finite and not negative, but is {match[2]}.")
            return ops.Delay(*carrier, "DELAY", float(match[2]), match[1] == "dt")
    if word in CHANNELS and name == "I_ERROR" and len(args) == 1:
        return CHANNELS[word](*carrier, word)
    if word == "LEAKAGE" and name == "HERALDED_PAULI_CHANNEL_1" and not any(args[1:]):
        return ops.Leak(*carrier, word)
    _refuse_near_miss(name, tag)
    return None


def looks_like_t(tag: str) -> bool:
    return bool(_LOOKS_LIKE_T.fullmatch(tag))


def _refuse_near_miss(name: str, tag: str) -> None:
    if _LOOKS_LIKE_ROTATION.match(tag):
        raise ValueError(
            f"{name}[{tag}] looks like a rotation but is not one. Write I[R_Z(theta=0.1*pi)] (or R_X, R_Y), "
            "I[U3(theta=0.1*pi, phi=0.2*pi, lambda=0.3*pi)] or SPP[R_PAULI(theta=0.1*pi)], or change the tag."
        )
    if looks_like_t(tag) and (name in _T_TURNS or name == "I" or name.startswith("SQRT_")):
        raise ValueError(
            f"{name}[{tag}] looks like a T gate but is not one. Write S[T], S_DAG[T], SPP[T] or SPP_DAG[T], "
            "or change the tag. If it stands for T in a proxy, give its tag to --s_to_t."
        )
    if re.match(r"\s*EXP_VAL\b", tag, re.I):
        raise ValueError(f"{name}[{tag}] looks like an EXP_VAL but is not one. Write I[EXP_VAL(X0*Z1)] 0 1.")
    word = re.split("[:(]", tag)[0].strip().upper()
    if word in CHANNELS and (name.endswith("_ERROR") or name.startswith(("I", "HERALDED"))):
        raise ValueError(
            f"{name}[{tag}] looks like a channel but is not one. Write I_ERROR[AMPLITUDE_DAMPING](0.1) (or "
            "PHASE_DAMPING, LEAKAGE) or HERALDED_PAULI_CHANNEL_1[LEAKAGE](0.1, 0, 0, 0), or change the tag."
        )


def _finite(number: str) -> float:
    if not math.isfinite(float(number)):
        raise ValueError(f"The angle {number} is too large. Angles are in half-turns, and repeat every 4.")
    return float(number)
