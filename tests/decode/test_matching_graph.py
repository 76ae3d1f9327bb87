"""The matching graph of an error model."""

import pytest
import stim

from rare_cases import surface
from tusq_ftqc._decode.graph import MatchingGraph

NESTED = """
    error(0.1) D0 L0
    repeat[a tag] 3 {
        error[b](0.02) D0 D1 ^ D2
        repeat 2 {
            error(0.03) D0 D1
            error(0.01) L0
            shift_detectors(0, 1.5) 1
        }
        error(0.04) D0 D1 D2
    }
    error(0.05) D1
"""


@pytest.mark.parametrize(
    "model", [stim.DetectorErrorModel(NESTED), surface(3, 0.01, rounds=20).detector_error_model(decompose_errors=True)]
)
def test_loops_give_the_graph_of_the_flat_model(model):
    assert "repeat" in str(model)
    folded, flat = MatchingGraph.from_model(model), MatchingGraph.from_model(model.flattened())
    assert folded.edge_weights == pytest.approx(flat.edge_weights, rel=1e-12)
    assert folded.has_hyperedges == flat.has_hyperedges
