"""Expands circuits into tasks: one for each decoder and each cache."""

import dataclasses
import json
import pickle
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import sinter
import stim

from tusq_ftqc._api import Circuit
from tusq_ftqc._count.scoring import Rules
from tusq_ftqc._decode.decoders import resolve
from tusq_ftqc._support.arguments import whole_number
from tusq_ftqc._support.lower_bounds import PREFIX
from tusq_ftqc._workflows.sweeps.plugin import Sampler
from tusq_ftqc._workflows.sweeps.settings import SweepSettings
from tusq_ftqc._workflows.sweeps.task import Task


@dataclasses.dataclass(frozen=True)
class Experiment:
    """A circuit, with what a sweep knows of it before decoders and caches are chosen."""

    label: str
    circuit: Circuit
    metadata: Any = None
    model: stim.DetectorErrorModel | None = None
    postselected_detectors: int = 0
    postselected_observables: int = 0
    decoder: str | None = None
    limits: sinter.CollectionOptions = dataclasses.field(default_factory=sinter.CollectionOptions)


def tasks_of(experiments: Iterable[Experiment], settings: SweepSettings) -> list[Task]:
    return [task for experiment in experiments for task in _tasks_of(experiment, settings)]


def _tasks_of(experiment: Experiment, settings: SweepSettings) -> Iterator[Task]:
    label, own = experiment.label, experiment.limits
    max_shots = _least("max_shots", settings.max_shots, own.max_shots)
    max_errors = _least("max_errors", settings.max_errors, own.max_errors)
    if max_shots is None and max_errors is None:
        raise ValueError("Give max_shots or max_errors, or the sweep would never end.")
    if not (names := [experiment.decoder] if experiment.decoder else settings.decoders):
        raise ValueError(f"{label} names no decoder. Give decoders, such as 'perfectionist' or 'pymatching'.")
    try:
        # As it will come back from the file.
        metadata = json.loads(json.dumps(experiment.metadata))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label}: its metadata must be JSON data: {error}.") from None
    source = pickle.dumps(experiment.circuit._source())
    model = None if experiment.model is None else str(experiment.model)
    caches: list[int | None] = [*settings.cache]
    for name in dict.fromkeys(name.removeprefix(PREFIX) for name in names):
        rules = _rules(experiment, name, settings)
        for cache in caches or [None]:
            own_metadata = metadata if cache is None else _with_cache(metadata, cache, label)
            engine = dataclasses.replace(settings.engine, cache=cache)
            yield Task(label, source, model, PREFIX + name, rules, own_metadata, max_shots, max_errors, engine)


def decoder_named(name: str, custom_decoders: Mapping[str, Any]) -> str | sinter.Decoder:
    name = name.removeprefix(PREFIX)
    decoder = custom_decoders.get(name, custom_decoders.get(PREFIX + name, name))
    return resolve(decoder.decoder if isinstance(decoder, Sampler) else decoder)


def _rules(experiment: Experiment, name: str, settings: SweepSettings) -> Rules:
    circuit = experiment.circuit
    return Rules(
        decoder_named(name, settings.custom_decoders),
        postselected_detectors=experiment.postselected_detectors & ((1 << circuit.num_detectors) - 1),
        postselected_observables=experiment.postselected_observables & ((1 << circuit.num_observables) - 1),
        rare=bool(settings.rare),
        count_detection_events=settings.count_detection_events,
        count_observable_error_combos=settings.count_observable_error_combos,
    )


def _least(name: str, *limits: int | None) -> int | None:
    return min((whole_number(name, limit) for limit in limits if limit is not None), default=None)


def _with_cache(metadata: Any, cache: int, label: str) -> dict[str, Any]:
    if not isinstance(metadata, dict):
        metadata = {} if metadata is None else {"metadata": metadata}
    if "cache" in metadata:
        raise ValueError(f"{label}: its metadata has a key 'cache', where K would go. Rename that key.")
    return {**metadata, "cache": cache}
