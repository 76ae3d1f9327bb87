"""Samplers for plain sinter."""

import os
from collections.abc import Mapping

import sinter

from tusq_ftqc._backends.choice import StateSettings
from tusq_ftqc._count.counter import Counting
from tusq_ftqc._count.scoring import Rules
from tusq_ftqc._decode.decoders import DESATURATION, PERFECTIONIST, needs_model, resolve
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._support.lower_bounds import PREFIX
from tusq_ftqc._workflows.batch_size import BatchLimits, BatchSizer
from tusq_ftqc._workflows.sweeps.sinter_tasks import circuit_of, mask_of, model_of

# sinter can stop a task or move its shots only between batches, and does not tell a sampler of --max_errors.
_LIMITS = BatchLimits(most_seconds=10)


def sinter_samplers(decoders: Mapping[str, str | sinter.Decoder] | None = None) -> dict[str, sinter.Sampler]:
    """Samplers that simulate the T gates and rotations of a tagged circuit, for sinter's `custom_decoders`.

    Args:
        decoders: More decoders to wrap, by name: each a `sinter.Decoder`, or the name of a built-in one.

    Returns:
        "tusq-perfectionist", "tusq-pymatching", "tusq-pymatching-correlated", "tusq-desaturation", and "tusq-NAME" for
        each NAME given.

    Example:
        >>> "tusq-pymatching" in sinter_samplers()
        True
    """
    built_in = {name: name for name in (PERFECTIONIST, "pymatching", "pymatching-correlated", DESATURATION)}
    named = {**built_in, **(decoders or {})}
    return {PREFIX + name.removeprefix(PREFIX): Sampler(resolve(decoder)) for name, decoder in named.items()}


class Sampler(sinter.Sampler):  # type: ignore[misc]
    def __init__(self, decoder: str | sinter.Decoder) -> None:
        self.decoder = decoder

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        circuit = circuit_of(task)
        model = model_of(task, circuit) if needs_model(self.decoder) else None
        rules = Rules(
            self.decoder, model, mask_of(task.postselection_mask), mask_of(task.postselected_observables_mask)
        )
        # Every core may have a worker like this one, so each takes only its share of the memory.
        settings = Settings(threads=os.cpu_count() or 1, state=StateSettings("cpu"))
        counting = Counting(circuit._source(), rules, settings)
        counting.warn_if_random()
        counting.runner.use_share(threads=1)
        return _CompiledSampler(counting)


class _CompiledSampler(sinter.CompiledSampler):  # type: ignore[misc]
    def __init__(self, counting: Counting) -> None:
        self._counting = counting
        self._sizer = BatchSizer(_LIMITS)
        self._streams = random_streams(None)

    def handles_throttling(self) -> bool:
        # Otherwise sinter asks for at most 1024 shots a call.
        return True

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        batch = self._counting.run(self._sizer.next_size(max(1, suggested_shots)), self._streams)
        self._sizer.learn(batch)
        return batch.stats
