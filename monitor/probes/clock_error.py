"""Ask the kernel whether this host's clock is synchronised."""

import ctypes
import struct
import sys
import time
from functools import lru_cache

# The start of Linux's `struct timex`: modes, offset, freq, maxerror and esterror.
_TIMEX = struct.Struct("@Illll")
_TIMEX_BYTES = 512
_TIME_ERROR = 5


def clock_error() -> float | None:
    """Return the clock's estimated error in seconds, or None if it is not synchronised."""
    return _read_once_per_second(int(time.monotonic()))


@lru_cache(1)
def _read_once_per_second(_second: int) -> float | None:
    if sys.platform != "linux":
        return None
    # With all modes 0, the call changes nothing and needs no permission.
    timex = ctypes.create_string_buffer(_TIMEX_BYTES)
    if _c_library().adjtimex(timex) in (-1, _TIME_ERROR):
        return None
    microseconds: int = _TIMEX.unpack_from(timex)[-1]
    return microseconds / 1e6


@lru_cache(1)
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)
