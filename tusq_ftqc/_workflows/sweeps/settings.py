"""All that a sweep is told, in one object."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

import sinter

from tusq_ftqc._run.settings import Options, Settings
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import whole_number
from tusq_ftqc._support.text_files import Path
from tusq_ftqc._workflows.batch_size import BatchLimits


@dataclasses.dataclass(frozen=True, kw_only=True)
class SweepSettings:
    """The fields are the arguments of `collect`, whose docstring describes them."""

    decoders: Sequence[str]
    custom_decoders: Mapping[str, Any]
    cache: Sequence[int]
    rare: bool
    max_shots: int | None
    max_errors: int | None
    custom_error_count_key: str | None
    count_detection_events: bool
    count_observable_error_combos: bool
    num_workers: int | None
    scheduler: Any
    save_resume_filepath: Path | None
    existing_data_filepaths: Sequence[Path]
    additional_existing_data: Sequence[sinter.TaskStats]
    allowed_cpu_affinity_ids: Iterable[int] | None
    progress_callback: Callable[[sinter.Progress], None] | None
    print_progress: bool
    print_results: bool
    batch_limits: BatchLimits
    engine: Settings

    @classmethod
    def read(cls, arguments: Mapping[str, Any]) -> "SweepSettings":
        """Takes the arguments of `collect` by name, and passes over any others."""
        if arguments["num_workers"] is not None:
            whole_number("The number of workers", arguments["num_workers"], 1, limits.MAX_THREADS)
            if arguments["scheduler"] is not None:
                raise ValueError("A cluster sets its own number of workers. Give that number or a scheduler, not both.")
        if arguments["rare"] and _as_list(arguments["cache"]):
            raise ValueError("α(K) is that of ordinary shots, so give either rare or cache.")
        engine = {name: arguments[name] for name in Options.__annotations__ if name not in ("threads", "cache")}
        earlier = arguments.get("additional_existing_data") or ()
        checked = {
            "decoders": _as_list(arguments["decoders"]),
            "custom_decoders": arguments["custom_decoders"] or {},
            "cache": list(dict.fromkeys(whole_number("cache", cache) for cache in _as_list(arguments["cache"]))),
            "existing_data_filepaths": _as_list(arguments["existing_data_filepaths"]),
            "additional_existing_data": list(earlier.values() if isinstance(earlier, Mapping) else earlier),
            "progress_callback": arguments.get("progress_callback"),
            "print_results": arguments.get("print_results", False),
            "batch_limits": BatchLimits.read(
                arguments["start_batch_size"], arguments["max_batch_size"], arguments["max_batch_seconds"]
            ),
            "engine": Settings.read(cast(Options, engine)),
        }
        return cls(**checked, **{f.name: arguments[f.name] for f in dataclasses.fields(cls) if f.name not in checked})


def _as_list(value: Any) -> list[Any]:
    """Of several values, or one, or None."""
    if isinstance(value, Iterable) and not isinstance(value, str | os.PathLike):
        return list(value)
    return [] if value is None else [value]
