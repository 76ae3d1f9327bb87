"""NumPy stand-ins for the calls that the GPU back end makes, written from the descriptions in custatevec.h.

They work through raw pointers, as the library does, and refuse what it refuses.
"""

import contextlib
import ctypes
import itertools
import sys
import types

import numpy as np

_DTYPES = {4: np.complex64, 5: np.complex128}
_PAULIS = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]
_WORKSPACE = 4096


def _at(pointer, count, dtype):
    return np.frombuffer((ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(pointer), dtype)


def _parities(size, bits):
    return sum(np.arange(size) >> bit & 1 for bit in bits) % 2


def _times_paulis(psi, paulis, targets):
    for pauli, target in zip(paulis, targets, strict=True):
        psi = (_PAULIS[pauli] @ psi.reshape(-1, 2, 1 << target)).ravel()
    return psi


class Library:
    """cuquantum.bindings.custatevec"""

    def __init__(self, reading):
        """Where the library's behaviour is in doubt, the reading is "header" or "practice"."""
        self.reading = reading
        self.handles, self.samplers, self._ids = set(), {}, itertools.count(1)

    def _state(self, handle, sv, data_type, n_bits, bits, count):
        assert handle in self.handles and n_bits >= 1
        assert 1 <= count == len(set(bits)) and max(bits) < n_bits
        return _at(sv, 1 << n_bits, _DTYPES[data_type])

    def create(self):
        self.handles.add(handle := next(self._ids))
        return handle

    def destroy(self, handle):
        self.handles.remove(handle)

    def apply_pauli_rotation(
        self,
        handle,
        sv,
        sv_data_type,
        n_index_bits,
        theta,
        paulis,
        targets,
        n_targets,
        controls,
        control_bit_values,
        n_controls,
    ):
        assert not n_controls
        psi = self._state(handle, sv, sv_data_type, n_index_bits, targets, n_targets)
        psi[:] = np.cos(theta) * psi + 1j * np.sin(theta) * _times_paulis(psi, paulis, targets)

    def apply_generalized_permutation_matrix_get_workspace_size(
        self,
        handle,
        sv_data_type,
        n_index_bits,
        permutation,
        diagonals,
        diagonals_data_type,
        targets,
        n_targets,
        n_controls,
    ):
        return _WORKSPACE * (n_targets > 2)

    def apply_generalized_permutation_matrix(
        self, handle, sv, sv_data_type, n_index_bits, permutation, diagonals, diagonals_data_type, adjoint, targets,
        n_targets, controls, control_bit_values, n_controls, extra_workspace, extra_workspace_size_in_bytes,
    ):  # fmt: skip
        assert not permutation and not adjoint and not n_controls
        assert n_targets <= 2 or (extra_workspace and extra_workspace_size_in_bytes >= _WORKSPACE)
        psi = self._state(handle, sv, sv_data_type, n_index_bits, targets, n_targets)
        entries = sum((np.arange(len(psi)) >> target & 1) << i for i, target in enumerate(targets))
        psi *= _at(diagonals, 1 << n_targets, _DTYPES[diagonals_data_type])[entries]

    def abs2sum_on_z_basis(
        self, handle, sv, sv_data_type, n_index_bits, get_parity0, get_parity1, basis_bits, n_basis_bits
    ):
        assert get_parity0 and get_parity1
        psi = self._state(handle, sv, sv_data_type, n_index_bits, basis_bits, n_basis_bits)
        return tuple(np.bincount(_parities(len(psi), basis_bits), np.abs(psi) ** 2).tolist())

    def collapse_on_z_basis(self, handle, sv, sv_data_type, n_index_bits, parity, basis_bits, n_basis_bits, norm):
        psi = self._state(handle, sv, sv_data_type, n_index_bits, basis_bits, n_basis_bits)
        psi *= (norm if self.reading == "header" else norm**-0.5) * (_parities(len(psi), basis_bits) == parity)

    def compute_expectations_on_pauli_basis(
        self, handle, sv, sv_data_type, n_index_bits, expectation_values, pauli_operators_array,
        n_pauli_operator_arrays, basis_bits_array, n_basis_bits_array,
    ):  # fmt: skip
        values = _at(expectation_values, n_pauli_operator_arrays, np.float64)
        for i, bits in enumerate(basis_bits_array):
            psi = self._state(handle, sv, sv_data_type, n_index_bits, bits, n_basis_bits_array[i])
            values[i] = np.vdot(psi, _times_paulis(psi, pauli_operators_array[i], bits)).real

    def swap_index_bits(
        self,
        handle,
        sv,
        sv_data_type,
        n_index_bits,
        swapped_bits,
        n_swapped_bits,
        mask_bit_string,
        mask_ordering,
        mask_len,
    ):
        assert n_swapped_bits == 1 and not mask_len
        psi = self._state(handle, sv, sv_data_type, n_index_bits, swapped_bits[0], 2)
        psi[:] = psi.reshape([2] * n_index_bits).swapaxes(*(n_index_bits - 1 - bit for bit in swapped_bits[0])).ravel()

    def sampler_create(self, handle, sv, sv_data_type, n_index_bits, n_max_shots):
        psi = self._state(handle, sv, sv_data_type, n_index_bits, [0], 1)
        self.samplers[sampler := next(self._ids)] = types.SimpleNamespace(psi=psi, most=n_max_shots)
        return sampler, _WORKSPACE

    def sampler_preprocess(self, handle, sampler, extra_workspace, extra_workspace_size_in_bytes):
        assert extra_workspace and extra_workspace_size_in_bytes >= _WORKSPACE
        self.samplers[sampler].sums = np.cumsum(np.abs(self.samplers[sampler].psi) ** 2, dtype=float)

    def sampler_sample(self, handle, sampler, bit_strings, bit_ordering, bit_string_len, randnums, n_shots, output):
        assert n_shots <= self.samplers[sampler].most and bit_string_len == len(bit_ordering) and output == 0
        sums = self.samplers[sampler].sums
        scale = sums[-1] if self.reading == "header" else 1
        states = np.searchsorted(sums, _at(randnums, n_shots, np.float64) * scale, "right")
        _at(bit_strings, n_shots, np.int64)[:] = sum((states >> bit & 1) << i for i, bit in enumerate(bit_ordering))

    def sampler_destroy(self, sampler):
        del self.samplers[sampler]


class DeviceArray:
    """NumPy cannot convert it, so it reaches the host only through `get`."""

    def __init__(self, values):
        self._values = values
        self.data = types.SimpleNamespace(ptr=values.ctypes.data)

    def __len__(self):
        return len(self._values)

    def __getitem__(self, part):
        assert isinstance(part, slice)
        return DeviceArray(self._values[part])

    def fill(self, value):
        self._values.fill(value)

    def get(self):
        return self._values.copy()

    def set(self, values):
        assert (values.dtype, values.shape) == (self._values.dtype, self._values.shape)
        self._values[:] = values


class OutOfMemoryError(MemoryError):
    pass


def _elementwise(function):
    def call(*inputs, out):
        arrays = [each for each in inputs if isinstance(each, DeviceArray)]
        # CuPy would copy such an input.
        assert not any(each is not out and np.shares_memory(each._values, out._values) for each in arrays)
        function(*(getattr(each, "_values", each) for each in inputs), out=out._values)

    return call


def install(monkeypatch, devices=1, free_bytes=1 << 34, reading="header"):
    """Puts the doubles in place of CuPy and cuStateVec, and returns the library, which notes the devices `used`.

    The library's `free_bytes` has an entry for each device, which is None if it is busy.
    """
    library = Library(reading)
    library.used, library.free_bytes = set(), free_bytes if isinstance(free_bytes, list) else [free_bytes] * devices

    def memory_of_present_device():
        if library.free_bytes[Device.present] is None:
            raise RuntimeError("cudaErrorDevicesUnavailable: CUDA-capable device(s) is/are busy or unavailable")
        return library.free_bytes[Device.present], 1 << 34

    class Device(contextlib.nullcontext):
        def __enter__(self):
            Device.present = self.enter_result

        def use(self):
            assert self.enter_result < devices
            library.used.add(self.enter_result)

        def synchronize(self):
            pass

    def count_devices():
        if not devices:
            raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")
        return devices

    runtime = types.SimpleNamespace(getDeviceCount=count_devices, memGetInfo=memory_of_present_device)
    cupy = types.SimpleNamespace(
        # New device memory holds anything.
        empty=lambda size, dtype: DeviceArray(np.full(size, 77, dtype)),
        multiply=_elementwise(np.multiply),
        add=_elementwise(np.add),
        copyto=lambda to, source: np.copyto(to._values, source._values),
        get_default_memory_pool=lambda: types.SimpleNamespace(free_all_blocks=lambda: None),
        cuda=types.SimpleNamespace(
            Device=Device, runtime=runtime, memory=types.SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
        ),
    )
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setitem(sys.modules, "cuquantum.bindings.custatevec", library)
    return library
