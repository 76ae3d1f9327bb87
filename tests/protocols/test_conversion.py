"""`s_to_t`, against protocols written by hand, closed forms and published values."""

import json
import pathlib

import pytest
import stim

from agreement import assert_binomial
from proxies import reed_muller_proxy, steane_protocol, steane_proxy
from tusq_ftqc import Circuit

pytestmark = pytest.mark.filterwarnings("error")


def counted(circuit, shots):
    stats = circuit.compile_counter("all", seed=1).count(shots)
    return stats.shots - stats.discards, stats.errors


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"one_to_a_line": True, "readout_at": 0},
        {"gates": ("S", "S_DAG"), "readout_at": 3, "rounds": 2},
    ],
    ids=str,
)
def test_a_proxy_with_random_stabilizers_becomes_the_protocol_written_by_hand(style):
    circuit = Circuit(steane_proxy(0.01, **style), s_to_t=True)
    kept, errors = counted(Circuit(steane_protocol(0.01, style.get("rounds", 1))), 10**10)
    own_kept, own_errors = counted(circuit, 10**10)
    assert_binomial(own_kept, own_kept + kept, 0.5)
    assert_binomial(own_errors, own_errors + errors, 0.5)
    assert all(any(word in change for change in circuit.changes) for word in ("feedforward", "readout"))


def test_a_transversal_gate_of_another_code():
    p = 0.02
    kept, errors = counted(Circuit(reed_muller_proxy(p), s_to_t=True), 10**12)
    # Bravyi and Kitaev's 15-to-1.
    q = 1 - 2 * p
    assert_binomial(kept, 10**12, (1 + 15 * q**8) / 16)
    assert_binomial(errors, kept, (1 - 15 * q**7 + 15 * q**8 - q**15) / (2 + 30 * q**8))


def test_stim_sees_the_same_errors_after_the_conversion():
    proxy = steane_proxy(0.01, rounds=2)
    converted = Circuit(proxy, s_to_t=True)
    assert converted.detector_error_model().approx_equals(Circuit(proxy).detector_error_model(), atol=1e-12)
    assert stim.Circuit(proxy).num_detectors == converted.num_detectors


def test_a_file_that_needs_nothing_more_only_has_its_gates_replaced():
    text = "RX 0\nS 0\nZ_ERROR(0.1) 0\nS_DAG 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    converted = Circuit(text, s_to_t=True)
    assert converted == Circuit(text.replace("\nS", "\nT"))
    assert converted.changes == ["lines 2 to 4: T takes the place of 2 S gates."]


def test_a_proxy_with_no_real_protocol_names_the_detector_and_the_gate():
    with pytest.warns(UserWarning, match="detector D1 on line 7 is random, after the gate on line 5"):
        Circuit("RX 0\nMX 0\nDETECTOR rec[-1]\nTICK\nS 0\nMY 0\nDETECTOR rec[-1]", s_to_t=True)


def test_the_command_writes_a_circuit_that_verifies_as_the_proxy_does_with_the_flag(tusq):
    pathlib.Path("proxy.stim").write_text(steane_proxy(0.01))
    tusq("convert --in proxy.stim --s_to_t --out real.stim")
    assert "feedforward" in tusq.err
    assert "# line 6: feedforward" in pathlib.Path("real.stim").read_text()
    assert Circuit.from_file("real.stim") == Circuit.from_file("proxy.stim", s_to_t=True)
    flags = "--json --max_shots 1e10 --seed 1 --max_seconds 60"
    direct = json.loads(tusq("verify --in proxy.stim --s_to_t", flags))
    assert direct["noiseless_ok"]
    assert any("feedforward" in change for change in direct["changes"])
    assert json.loads(tusq("verify --in real.stim", flags))["errors"] == pytest.approx(direct["errors"], 0.03)
    assert "lose its comments" in tusq("convert --in proxy.stim --s_to_t --out proxy.stim", fails=True)


@pytest.mark.parametrize(
    ("name", "acceptance", "rate", "shots"),
    [
        ("d3", 0.68678475, 8.982791e-7, 10**11),
        ("d3_bell", 0.716306, 9.607e-7, 10**11),
        ("d3_teleport", 0.647324, 1.0472e-6, 10**11),
        ("d5", 0.14395558, 3.328425e-9, 2 * 10**11),
    ],
)
def test_the_published_cultivation_proxies(published_circuits, name, acceptance, rate, shots):
    kept, errors = counted(Circuit.from_file(published_circuits / f"cultivate_{name}_proxy.stim", s_to_t=True), shots)
    assert kept / shots == pytest.approx(acceptance, abs=8e-6)
    assert_binomial(errors, kept, rate)
