"""Writes rows of bits in Stim's result formats, a batch at a time."""

import contextlib
import pathlib
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np
import stim

from tusq_ftqc._support.arguments import whole_number
from tusq_ftqc._support.text_files import Path

FORMATS = ["01", "b8", "r8", "ptb64", "hits", "dets"]
# The text formats are up to a hundred times larger than packed rows, so they are made in slices of this many bits.
_BITS_A_SLICE = 1 << 23


def check_format(file_format: str, shots: int) -> int:
    """Gives the shots as an integer."""
    if file_format not in FORMATS:
        raise ValueError(f"Unrecognized output format: {file_format!r}. Choose from {', '.join(FORMATS)}.")
    if (shots := whole_number("shots", shots)) % 64 and file_format == "ptb64":
        raise ValueError(f"The ptb64 format needs a multiple of 64 shots, and not {shots}.")
    return shots


@contextlib.contextmanager
def shot_writer(
    path: Path | None, file_format: str, observables_first: bool = False, **columns: int
) -> Iterator[Callable[[np.ndarray], None]]:
    """Gives a function that appends bit-packed rows to the file, or to standard output.

    Args:
        observables_first: For the dets format, the order in which `stim detect` prints.
        columns: num_measurements, or num_detectors and num_observables.
    """
    with contextlib.ExitStack() as stack:
        out: BinaryIO = sys.stdout.buffer if path is None else stack.enter_context(open(path, "wb"))
        # Stim writes only whole files.
        scratch = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory())) / "shots"
        rows_a_slice = 64 * max(1, _BITS_A_SLICE // 64 // max(8, sum(columns.values())))

        def write(rows: np.ndarray) -> None:
            for first in range(0, len(rows), rows_a_slice):
                part = rows[first : first + rows_a_slice]
                if file_format == "b8":
                    out.write(part.tobytes())
                    continue
                stim.write_shot_data_file(data=part, path=str(scratch), format=file_format, **columns)
                if observables_first:
                    out.write(re.sub(rb"shot((?: D\d+)+)((?: L\d+)+)", rb"shot\2\1", scratch.read_bytes()))
                else:
                    with scratch.open("rb") as file:
                        shutil.copyfileobj(file, out)

        yield write
        out.flush()
