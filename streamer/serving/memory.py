"""Keep a long-running server's memory near that of one scan."""

import ctypes
import platform

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Call before any thread starts.

    glibc gives each scan's thread a heap of its own, and each heap keeps what its scan has freed.
    After a few JPRESS scans that nearly doubles the process.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
