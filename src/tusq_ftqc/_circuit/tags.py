"""The tags that make a Stim instruction a non-Clifford rotation, a channel that Stim lacks, or an EXP_VAL."""

import math
import re

from tusq_ftqc._circuit.operations import Rotation

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

_ANGLE = rf"\s*=\s*({NUMBER})\s*\*\s*pi\s*"
_ROTATION = re.compile(rf"R_(X|Y|Z|PAULI)\(\s*theta{_ANGLE}\)(?::.*)?")
_U3 = re.compile(rf"U3\(\s*theta{_ANGLE},\s*phi{_ANGLE},\s*lambda{_ANGLE}\)(?::.*)?")
_LOOKS_LIKE_ROTATION = re.compile(r"\s*(?:(?:R_?(?:[XYZ]{1,2}|PAULI)|U3?)\s*\(|(?:R_(?:[XYZ]{1,2}|PAULI)|U3)\b)", re.I)
_LOOKS_LIKE_T = re.compile(r"\s*T(?:PP)?(?:_DAG)?\s*(?::.*)?", re.I)

_EXP_VAL = re.compile(r"EXP_VAL\(!?[XYZ][0-9]{1,9}(?:\*!?[XYZ][0-9]{1,9})*\)(?::.*)?")
CHANNELS = ("AMPLITUDE_DAMPING", "PHASE_DAMPING", "LEAKAGE")
_T_GATES = {"S": ("Z", 0.25), "S_DAG": ("Z", -0.25), "SPP": ("", 0.25), "SPP_DAG": ("", -0.25)}


def rotations_of(name: str, tag: str) -> tuple[Rotation, ...]:
    """What a tagged instruction does, in time order; nothing if the tag is not the dialect's.

    Raises:
        ValueError: The tag resembles one of the dialect's, so ignoring it would simulate the wrong gate.
    """
    if name in _T_GATES and (tag == "T" or tag.startswith("T:")):
        return (Rotation(*_T_GATES[name]),)
    if match := _ROTATION.fullmatch(tag):
        if match[1] != "PAULI" and name == "I":
            return (Rotation(match[1], _finite(match[2])),)
        if match[1] == "PAULI" and name in ("SPP", "SPP_DAG"):
            return (Rotation("", _finite(match[2]) * (1 if name == "SPP" else -1)),)
    if (match := _U3.fullmatch(tag)) and name == "I":
        theta, phi, lam = map(_finite, match.groups())
        return Rotation("Z", lam), Rotation("Y", theta), Rotation("Z", phi)

    if _LOOKS_LIKE_ROTATION.match(tag):
        raise ValueError(
            f"{name}[{tag}] looks like a rotation but is not one. Write I[R_Z(theta=0.1*pi)] (or R_X, R_Y), "
            "I[U3(theta=0.1*pi, phi=0.2*pi, lambda=0.3*pi)] or SPP[R_PAULI(theta=0.1*pi)], or change the tag."
        )
    if _LOOKS_LIKE_T.fullmatch(tag) and (name in _T_GATES or name == "I" or name.startswith("SQRT_")):
        raise ValueError(
            f"{name}[{tag}] looks like a T gate but is not one. Write S[T], S_DAG[T], SPP[T] or SPP_DAG[T], "
            "or change the tag."
        )
    return ()


def extension_of(name: str, tag: str, args: tuple[float, ...]) -> str:
    """The channel or the probe that a tagged instruction stands for, if any. A near miss is a ValueError."""
    word = tag.split(":")[0]
    if name == "I" and _EXP_VAL.fullmatch(tag):
        return "EXP_VAL"
    if word in CHANNELS and name == "I_ERROR" and len(args) == 1:
        return word
    if word == "LEAKAGE" and name == "HERALDED_PAULI_CHANNEL_1" and not any(args[1:]):
        return word
    if re.match(r"\s*EXP_VAL\b", tag, re.I):
        raise ValueError(f"{name}[{tag}] looks like an EXP_VAL but is not one. Write I[EXP_VAL(X0*Z1)] 0 1.")
    if word.split("(")[0].strip().upper() in CHANNELS and (
        name.endswith("_ERROR") or name.startswith(("I", "HERALDED"))
    ):
        raise ValueError(
            f"{name}[{tag}] looks like a channel but is not one. Write I_ERROR[AMPLITUDE_DAMPING](0.1) (or "
            "PHASE_DAMPING, LEAKAGE) or HERALDED_PAULI_CHANNEL_1[LEAKAGE](0.1, 0, 0, 0), or change the tag."
        )
    return ""


def probed_product(tag: str) -> str:
    """The Pauli product in the tag of an EXP_VAL."""
    return tag[tag.index("(") + 1 : tag.index(")")]


def _finite(number: str) -> float:
    if not math.isfinite(float(number)):
        raise ValueError(f"The angle {number} is too large. Angles are in half-turns, and repeat every 4.")
    return float(number)
