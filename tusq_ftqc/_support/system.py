"""All that differs between Windows and the other systems."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator

# Windows keeps readers away from a locked byte, so the byte is far beyond the end of any file.
_LOCKED_BYTE = 1 << 40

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
