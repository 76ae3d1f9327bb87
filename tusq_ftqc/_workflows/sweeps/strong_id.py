"""The id by which a task's stored rows are found."""

import hashlib
import json
from typing import Any

from tusq_ftqc._circuit.printing import to_text, without_hints
from tusq_ftqc._count.counter import Counting
from tusq_ftqc._count.scoring import Rules
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._workflows.sweeps.corrections import corrections, corrections_of_draws


def strong_ids_of(
    counting: Counting, rules: Rules, decoder_name: str, metadata: Any, settings: Settings
) -> tuple[str, str]:
    """The task's id, and the one under which an earlier release may have stored rows of direct shots for it."""
    identity = {
        "circuit": to_text(without_hints(counting.source.operations)),
        "decoder": decoder_name,
        "decoder_class": None if isinstance(rules.decoder, str) else type(rules.decoder).__qualname__,
        "decoder_error_model": None if counting.model is None else str(counting.model),
        "postselected_detectors": hex(rules.postselected_detectors),
        "postselected_observables": hex(rules.postselected_observables),
        "count_detection_events": rules.count_detection_events,
        "count_observable_error_combos": rules.count_observable_error_combos,
        "cache": settings.cache,
        "json_metadata": metadata,
        # A key may be added only where it changes the result, or stored rows would no longer be found.
        **settings.approximations(),
        **({"rare": True} if rules.rare else {}),
        **dict.fromkeys(corrections(counting, settings), True),
    }
    return _hashed(identity | dict.fromkeys(corrections_of_draws(counting), True)), _hashed(identity)


def _hashed(identity: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
