"""Decoders by name, behind one function from syndromes to predictions."""

import dataclasses
import math
import pathlib
import tempfile
import time
from collections.abc import Callable

import numpy as np
import sinter
import stim

from tusq_ftqc._decode.desaturation import desaturated
from tusq_ftqc._decode.gap import GapDecoder
from tusq_ftqc._decode.graph import NONE, MatchingGraph
from tusq_ftqc._decode.model import graphlike, kept_errors
from tusq_ftqc._support.bits import bits_of, to_bytes
from tusq_ftqc._support.lower_bounds import PREFIX

PERFECTIONIST, VACUOUS, GAP, DESATURATION = "perfectionist", "vacuous", "pymatching-gap", "desaturation"
# The custom count of the shots whose gaps are only upper bounds.
APPROXIMATE_GAPS = "gaps_by_lightest_cycle"
_MATCHING = ("pymatching", "pymatching-correlated", "fusion_blossom", GAP)
# A decoder holds the GIL, so Ctrl-C is answered only between calls of about this length.
_SECONDS_A_SLICE, _MOST_A_SLICE = 0.2, 1 << 16

# From bit-packed syndromes to bit-packed predictions, and to gaps if they are wanted and the decoder has them.
Decode = Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray | None]]


@dataclasses.dataclass
class CompiledDecoder:
    _decode: Decode
    _num_observables: int
    # A mask of the detectors that it does not need. Clearing them halves its work, and lets many more shots merge.
    unread: int = 0
    # Whether a syndrome can get different answers. None while that has not been seen, but may yet be.
    is_random: bool | None = False
    # If it is a matching decoder.
    graph: MatchingGraph | None = None
    has_gap: bool = False
    # Whether its gaps are only upper bounds.
    bounds_gaps: bool = False
    # A mask of the detectors that it postselects itself.
    postselected: int = 0
    # Whether postselection let it leave errors of the model out of its graph.
    drops_hyperedges: bool = False
    # It is told how many syndromes each call has decoded.
    on_decoded: Callable[[int], None] | None = None
    _slice_size: int = 4

    def decode(self, syndromes: np.ndarray, with_gaps: bool = True) -> tuple[np.ndarray, np.ndarray | None]:
        """The predictions and any gaps. A prediction has one more byte, which as in sinter asks for a discard."""
        width, unread = (self._num_observables + 7) // 8, np.frombuffer(to_bytes(self.unread), dtype=np.uint8)
        predictions, all_gaps = np.zeros((len(syndromes), width + 1), dtype=np.uint8), []
        first = 0
        while first < len(syndromes):
            size = self._slice_size
            part, start = syndromes[first : first + size].copy(), time.monotonic()
            part[:, : len(unread)] &= ~unread
            predicted, gaps = self._decode_with_clear_errors(part, with_gaps)
            shapes = [(len(part), width), (len(part), width + 1)]
            if not isinstance(predicted, np.ndarray) or predicted.dtype != np.uint8 or predicted.shape not in shapes:
                raise ValueError(
                    f"The decoder must return a bit-packed uint8 array of shape {shapes[0]}, but returned "
                    f"{getattr(predicted, 'dtype', type(predicted).__name__)} of shape {np.shape(predicted)}."
                )
            predictions[first : first + size, : predicted.shape[1]] = predicted
            all_gaps += [] if gaps is None else [gaps]
            first += size
            fitting = len(part) * _SECONDS_A_SLICE / max(time.monotonic() - start, 1e-9)
            # A short call is mostly overhead, so it says little unless it took too long.
            self._slice_size = max(1, int(min(fitting, max(size, 8 * len(part)), _MOST_A_SLICE)))
            if self.on_decoded:
                self.on_decoded(len(part))
        return predictions, np.concatenate(all_gaps) if all_gaps else None

    def _decode_with_clear_errors(self, syndromes: np.ndarray, with_gaps: bool) -> tuple[np.ndarray, np.ndarray | None]:
        try:
            return self._decode(syndromes, with_gaps)
        except ValueError as error:
            if "perfect matching" not in str(error):
                raise
        raise ValueError(
            "A shot has detection events that no errors of the decoder's model can explain, so it has no matching. "
            "The model lacks some of the circuit's noise: postselect those detectors, or pass a model that has it."
        )


def resolve(decoder: str | sinter.Decoder) -> str | sinter.Decoder:
    """Checks a decoder, and takes any prefix off a built-in one's name."""
    if isinstance(decoder, str):
        known = sorted({PERFECTIONIST, GAP, DESATURATION, *sinter.BUILT_IN_DECODERS})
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


def needs_edges(decoder: str | sinter.Decoder) -> bool:
    return isinstance(decoder, str) and decoder in _MATCHING


def compile_decoder(
    decoder: str | sinter.Decoder, model: stim.DetectorErrorModel, postselected: int, num_own_observables: int
) -> CompiledDecoder:
    """Makes a resolved decoder ready for a model, which may have more observables than the circuit's own."""
    observables = model.num_observables
    if not isinstance(decoder, str):
        declared = getattr(decoder, "is_deterministic", None)
        is_random = not declared if isinstance(declared, bool) else None
        return CompiledDecoder(_compile_sinter_decoder(decoder, model), observables, is_random=is_random)
    if decoder == DESATURATION:
        graph, own_postselection = desaturated(model, num_own_observables)
        return dataclasses.replace(_gap_decoder(graph), postselected=own_postselection)
    if decoder not in _MATCHING:
        return CompiledDecoder(_compile_sinter_decoder(sinter.BUILT_IN_DECODERS[decoder], model), observables)
    graph = MatchingGraph.from_model(model)
    if drops_hyperedges := graph.has_hyperedges:
        graph = MatchingGraph.from_model(model := graphlike(model, postselected))
    if decoder == GAP:
        compiled = _gap_decoder(graph)
        if compiled.bounds_gaps and postselected:
            # The errors that are discarded by themselves may be all that closes the loops.
            compiled = _gap_decoder(MatchingGraph.from_model(kept_errors(model, postselected)))
        return dataclasses.replace(compiled, drops_hyperedges=drops_hyperedges)
    _check_edge_weights(graph)
    # The others let one component's matching weigh another's.
    unread = graph.unread_detectors() if decoder == "pymatching" else 0
    decode = _compile_sinter_decoder(sinter.BUILT_IN_DECODERS[decoder], model)
    return CompiledDecoder(decode, observables, unread, graph=graph, drops_hyperedges=drops_hyperedges)


def _gap_decoder(graph: MatchingGraph) -> CompiledDecoder:
    _check_edge_weights(graph)
    decoder, unread = GapDecoder(graph), graph.unread_detectors()
    return CompiledDecoder(
        decoder.decode, graph.num_observables, unread, graph=graph, has_gap=True, bounds_gaps=not decoder.is_exact
    )


def _check_edge_weights(graph: MatchingGraph) -> None:
    if certain := [edge for edge, weight in graph.edge_weights.items() if weight == -math.inf]:
        *ends, observables = certain[0]
        targets = [f"D{end}" for end in ends if end != NONE] + [f"L{index}" for index in bits_of(observables)]
        raise ValueError(
            f"The error '{' '.join(targets)}' has probability 1, which gives a matching no finite weight. Write it as "
            "a gate, or lower its probability."
        )


def _compile_sinter_decoder(decoder: sinter.Decoder, model: stim.DetectorErrorModel) -> Decode:
    try:
        compiled = decoder.compile_decoder_for_dem(dem=model)
    except NotImplementedError:
        return lambda syndromes, _: (_decode_via_files(decoder, model, syndromes), None)
    except ImportError as error:
        raise ValueError(" ".join(str(error).split())) from None
    return lambda syndromes, _: (compiled.decode_shots_bit_packed(bit_packed_detection_event_data=syndromes), None)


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
