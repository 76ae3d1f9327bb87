"""Decoders by name, behind one function from syndromes to predictions."""

import pathlib
import tempfile
from collections.abc import Callable

import numpy as np
import sinter
import stim

from tusq_ftqc._decode.gap import GapDecoder
from tusq_ftqc._decode.matching import MatchingGraph
from tusq_ftqc._decode.model import graphlike

# Before the name in every result row, so that none merges with a run of plain sinter on the proxy.
PREFIX = "tusq-"
PERFECTIONIST, VACUOUS, GAP = "perfectionist", "vacuous", "pymatching-gap"
_MATCHING = ("pymatching", "pymatching-correlated", "fusion_blossom", GAP)

# From bit-packed syndromes to bit-packed predictions, and to gaps if the decoder has them.
Decode = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | None]]


def resolve(decoder: str | sinter.Decoder) -> str | sinter.Decoder:
    """Checks a decoder, and takes any prefix off a built-in one's name."""
    if isinstance(decoder, str):
        known = sorted({PERFECTIONIST, GAP, *sinter.BUILT_IN_DECODERS})
        if decoder.removeprefix(PREFIX) not in known:
            raise ValueError(f"There is no decoder '{decoder}'. The built-in ones are {', '.join(known)}.")
        return decoder.removeprefix(PREFIX)
    if isinstance(decoder, sinter.Sampler):
        raise ValueError(
            f"{type(decoder).__name__} is a sinter.Sampler, which draws its own shots and would not see the T gates. "
            "Pass a sinter.Decoder."
        )
    if not hasattr(decoder, "compile_decoder_for_dem") or isinstance(decoder, type):
        raise TypeError(f"A decoder must be a name or an instance of sinter.Decoder, but is {decoder!r}.")
    return decoder


def needs_model(decoder: str | sinter.Decoder) -> bool:
    return not (isinstance(decoder, str) and decoder in (PERFECTIONIST, VACUOUS))


def compile_decoder(
    decoder: str | sinter.Decoder, model: stim.DetectorErrorModel, postselected: int
) -> tuple[Decode, int]:
    """The decoder, and a mask of the detectors that it does not need."""
    if not isinstance(decoder, str):
        return _compile_sinter_decoder(decoder, model), 0
    if decoder in _MATCHING:
        model = graphlike(model, postselected)
    if decoder in ("pymatching", GAP):
        graph = MatchingGraph(model)
        return GapDecoder(graph).decode if decoder == GAP else graph.decode, graph.unread_detectors()
    return _compile_sinter_decoder(sinter.BUILT_IN_DECODERS[decoder], model), 0


def _compile_sinter_decoder(decoder: sinter.Decoder, model: stim.DetectorErrorModel) -> Decode:
    try:
        compiled = decoder.compile_decoder_for_dem(dem=model)
    except NotImplementedError:
        return lambda syndromes: (_decode_via_files(decoder, model, syndromes), None)
    except ImportError as error:
        raise ValueError(" ".join(str(error).split())) from None
    return lambda syndromes: (compiled.decode_shots_bit_packed(bit_packed_detection_event_data=syndromes), None)


def _decode_via_files(decoder: sinter.Decoder, model: stim.DetectorErrorModel, syndromes: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as name:
        folder = pathlib.Path(name)
        model.to_file(folder / "model.dem")
        syndromes.tofile(folder / "syndromes.b8")
        (folder / "scratch").mkdir()
        decoder.decode_via_files(
            num_shots=len(syndromes),
            num_dets=model.num_detectors,
            num_obs=model.num_observables,
            dem_path=folder / "model.dem",
            dets_b8_in_path=folder / "syndromes.b8",
            obs_predictions_b8_out_path=folder / "predictions.b8",
            tmp_dir=folder / "scratch",
        )
        predictions = np.fromfile(folder / "predictions.b8", dtype=np.uint8)
    return predictions.reshape(len(syndromes), (model.num_observables + 7) // 8)
