"""The two tiers of tests: `make test` is quick, and `make test-long` has more seeds and shots."""

import os

import pytest

IS_LONG = os.environ.get("TUSQ_TEST_TIER") == "long"
long_only = pytest.mark.skipif(not IS_LONG, reason="It runs in `make test-long`.")


def by_tier(quick, long):
    return long if IS_LONG else quick
