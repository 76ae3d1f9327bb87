"""What other tools write into circuits."""

import numpy as np
import pytest

from agreement import assert_binomial
from tusq_ftqc import Circuit, NoiseModel


@pytest.mark.parametrize("channel", ["I_ERROR[loss](0.3) 0", "II_ERROR(0.1) 0 1", "I_ERROR[LEAKY: 0.1] 0"])
def test_a_channel_that_is_not_simulated_gets_a_warning(channel):
    with pytest.warns(UserWarning, match="Line 2: I+_ERROR.* does nothing"):
        Circuit(f"H 0\n{channel}\nM 0").compile_sampler()


def test_qdks_radians_are_read_and_its_loss_is_explained():
    assert_binomial(Circuit("R_X(1.0471975512rad) 0\nM 0").compile_sampler(seed=1).sample(10**5).sum(), 10**5, 0.25)
    with pytest.raises(ValueError, match=r"line 1: .*Loss is not simulated"):
        Circuit("LOSS_ERROR(0.1) 0")


def test_a_preset_leaves_the_qubits_and_the_layers_of_noiseless_gates_alone():
    noisy = Circuit("H[noiseless] 0\nH 1\nTICK\nT[noiseless] 2").with_noise(NoiseModel.uniform_depolarizing(0.1))
    assert noisy == Circuit("H[noiseless] 0\nH 1\nDEPOLARIZE1(0.1) 1 2\nTICK\nT[noiseless] 2")


@pytest.mark.parametrize("packed", [False, True])
def test_records_with_t_gates_are_converted_by_each_shots_sweep_bits(packed):
    converter = Circuit("RX 0\nCZ sweep[0] 0\nT 0 0\nMY 0\nDETECTOR rec[-1]").compile_m2d_converter()
    records, sweeps = np.array([[False], [True], [True]]), np.array([[0], [1], [0]], dtype=np.uint8 if packed else bool)
    events, _ = converter.convert(measurements=records, sweep_bits=sweeps, separate_observables=True)
    assert events.ravel().tolist() == [False, False, True]
