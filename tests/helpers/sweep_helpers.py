"""Circuits and decoders for the tests of decoding and sweeps. Workers import this by name."""

import numpy as np
import sinter
import stim

# With real T gates, a twentieth of the shots are discarded and ERROR_RATE of the others fail. With S gates
# in their place twice as many would.
T_CIRCUIT = """
RX 0
S[T] 0
X_ERROR(0.01) 0
S_DAG[T] 0
X_ERROR(0.05) 1
MX 0
M 1
DETECTOR(0, 0, 0, 1) rec[-1]
OBSERVABLE_INCLUDE(0) rec[-2]
"""
DISCARD_RATE, ERROR_RATE = 0.05, 0.005


def memory(task="surface_code:rotated_memory_z", distance=3, p=0.005):
    noise = {"after_clifford_depolarization": p, "before_measure_flip_probability": p}
    return stim.Circuit.generated(task, distance=distance, rounds=distance, **noise)


class LookupDecoder(sinter.Decoder, sinter.CompiledDecoder):
    """Predicts that the first observable is the first detector, and asks to discard if the second fires."""

    def __init__(self):
        self.seen = []

    def compile_decoder_for_dem(self, *, dem):
        self.dem = dem
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        self.seen += map(bytes, bit_packed_detection_event_data)
        first = bit_packed_detection_event_data[:, 0]
        return np.stack([first & 1, first & 2], axis=1)


class GuessingDecoder(sinter.Decoder, sinter.CompiledDecoder):
    """Predicts a flip with this probability, always or only if the first detector fires."""

    def __init__(self, p, always=True):
        self.p, self.always, self.rng = p, always, np.random.default_rng(1)

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        fired = bit_packed_detection_event_data[:, :1] & 1
        return (self.rng.random(fired.shape) < self.p).astype(np.uint8) & (fired | self.always)


class FileDecoder(sinter.Decoder):
    def decode_via_files(self, *, dets_b8_in_path, obs_predictions_b8_out_path, **_):
        (np.fromfile(dets_b8_in_path, dtype=np.uint8) & 1).tofile(obs_predictions_b8_out_path)


def custom_decoders():
    return {"lookup": LookupDecoder(), "foreign": sinter.BUILT_IN_SAMPLERS["perfectionist"]}
