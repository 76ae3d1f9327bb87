"""`make sanitize` would pass without checking anything if it found the ordinary core."""

import os
import pathlib

import pytest

from tusq_ftqc import _core


@pytest.mark.skipif("libasan" not in os.environ.get("LD_PRELOAD", ""), reason="It runs in `make sanitize`.")
@pytest.mark.parametrize("hook", [b"__asan_report_load", b"__ubsan_handle"])
def test_the_core_under_test_calls_the_sanitizers(hook):
    assert hook in pathlib.Path(_core.__file__).read_bytes()
