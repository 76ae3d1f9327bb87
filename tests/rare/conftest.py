"""Fixtures that force a method which the product would not choose on circuits small enough to have exact rates."""

import math

import pytest

from tusq_ftqc._rare import method, tuning


@pytest.fixture
def never_direct(monkeypatch):
    monkeypatch.setattr(tuning, "COMMON_ERRORS", math.inf)
    monkeypatch.setattr(tuning, "COMMON_RATE", math.inf)
    monkeypatch.setattr(tuning, "LEAST_GAIN", 0)


@pytest.fixture(params=["jump", "rungs"])
def only_ladder(request, monkeypatch, never_direct):
    """With no chains and no small sets. It jumps as soon as it may, or never."""
    monkeypatch.setattr(method, "guide_for", lambda *_: (None, True))
    monkeypatch.setattr(tuning, "SMALL_SIZE", 0)
    monkeypatch.setattr(tuning, "LEAST_CORES", 0 if request.param == "jump" else math.inf)
