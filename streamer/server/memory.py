"""Keep a long-running server's memory near that of one scan, and ready for the next."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_heap() -> None:
    """Call before any thread starts.

    glibc gives each scan's thread a heap of its own, and each heap keeps what its scan has freed.
    After a few JPRESS scans that nearly doubles the process, so all threads share one. That one
    keeps some freed memory: fetching fresh pages for the picture is a tenth of the latency.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
