"""All that differs between Windows and the other systems."""

import contextlib
import errno
import io
import os
import signal
import stat
import sys
from collections.abc import Iterator
from typing import Any, TextIO

# Windows keeps readers away from a locked byte, so the byte is far beyond the end of any file.
_LOCKED_BYTE = 1 << 40


class _WindowsPipe(io.FileIO):
    """The writing end of a pipe. Windows reports a reader that has gone as an invalid argument."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
            raise


def raising_broken_pipe(stream: TextIO) -> TextIO:
    """The same output stream, in a form that raises BrokenPipeError on every system once its reader has gone."""
    if sys.platform != "win32" or not isinstance(stream, io.TextIOWrapper):
        return stream
    if not stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode):
        return stream
    pipe = io.BufferedWriter(_WindowsPipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(
        pipe, stream.encoding, stream.errors, line_buffering=stream.line_buffering or stream.write_through
    )


def cause_of(error: OSError) -> str | None:
    """Why a named file could not be used. Windows reports a folder in its place as a lack of permission."""
    if sys.platform == "win32" and error.errno == errno.EACCES and os.path.isdir(error.filename):
        return os.strerror(errno.EISDIR)
    return error.strerror


if sys.platform == "win32":
    import msvcrt

    import psutil

    def lock(descriptor: int) -> None:
        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None

    def memory_limits() -> list[int]:
        return [psutil.virtual_memory().total]

    @contextlib.contextmanager
    def ctrl_c_deferred() -> Iterator[None]:
        yield

else:
    import fcntl
    import resource

    def lock(descriptor: int) -> None:
        """Until the file is closed. Raises BlockingIOError if another process has it."""
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def memory_limits() -> list[int]:
        """In bytes: the machine's memory, and the caps of this process."""
        caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        return [size, *(cap for cap in caps if cap != resource.RLIM_INFINITY)]

    @contextlib.contextmanager
    def ctrl_c_deferred() -> Iterator[None]:
        """A process that is started meanwhile inherits this, so a Ctrl-C during its start-up prints no traceback."""
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
