"""The core asks the processor itself which kernels it can run."""

import pathlib
import platform
import re
import sys

import pytest

from tusq_ftqc import _core


@pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="It reads Linux's list.")
def test_the_kernels_are_those_that_the_system_lists():
    flags = set(re.search(r"^flags\s*:(.*)", pathlib.Path("/proc/cpuinfo").read_text(), re.M)[1].split())
    avx2 = {"avx2", "fma", "popcnt"}
    needs = {"portable": set(), "avx2": avx2, "avx512": avx2 | {"avx512f", "avx512vl", "avx512dq"}}
    assert _core.available_kernels() == [name for name, needed in needs.items() if needed <= flags]
