"""A plain NumPy back end that keeps a log, written from the description of the state interface."""

import collections

import numpy as np

from tusq_ftqc._core import StepKind


def parity(values):
    return np.array([value.bit_count() % 2 for value in values.tolist()])


class NumpyState:
    def __init__(self, steps):
        self.steps, self.slots = steps, {}
        self.calls = collections.Counter()
        self.reset()

    def reset(self):
        self.psi = np.ones(1, dtype=complex)

    def pauli(self, term):
        source = np.arange(len(self.psi)) ^ term.x
        return 1j ** (term.x & term.z).bit_count() * (-1.0) ** parity(source & term.z) * self.psi[source]

    def turn(self, step, signs):
        for index, term in enumerate(step.actions):
            half = np.pi * term.angle / 2 * (-1) ** (signs >> index & 1)
            self.psi = np.cos(half) * self.psi - 1j * np.sin(half) * self.pauli(term)

    def apply(self, index, signs):
        self.calls["apply"] += 1
        step = self.steps[index]
        assert len(self.psi) == 1 << step.qubits
        if step.kind == StepKind.GROW:
            self.psi = np.concatenate([self.psi, np.exp(1j * np.pi * step.actions[0].angle) * self.psi])
        else:
            self.turn(step, signs)

    def undo(self, index, signs):
        self.calls["undo"] += 1
        if self.steps[index].kind == StepKind.GROW:
            self.psi = self.psi[: len(self.psi) // 2]
        else:
            self.turn(self.steps[index], ~signs)

    def parts(self, index):
        flipped = self.pauli(self.steps[index].actions[0])
        return (self.psi + flipped) / 2, (self.psi - flipped) / 2

    def weigh(self, index):
        return [np.vdot(part, part).real for part in self.parts(index)]

    def project(self, index, outcome, weight):
        self.calls["project"] += 1
        term, part = self.steps[index].actions[0], self.parts(index)[outcome]
        pivot, half = 1 << (term.x or term.z).bit_length() - 1, len(part) // 2
        kept = np.arange(half)
        source = np.where(kept & pivot, (kept ^ pivot) + half, kept)
        self.psi = (part[source] + (0 if term.x else part[source ^ pivot])) / np.sqrt(weight)

    def sample(self, shots, seed):
        weights = np.abs(self.psi) ** 2
        return enumerate(np.random.default_rng(seed).multinomial(shots, weights / weights.sum()).tolist())

    def load(self, amplitudes):
        self.psi = amplitudes.copy()

    def store(self, amplitudes):
        amplitudes[:] = self.psi

    def save(self, slot):
        self.slots[slot] = self.psi

    def restore(self, slot, keep):
        self.psi = self.slots[slot]
        if not keep:
            self.slots[slot] = None
