"""This process's peak resident memory, on Linux."""

import ctypes
import re
from pathlib import Path


def reset_peak():
    """Starts a new measurement, and returns the bytes resident now."""
    ctypes.CDLL(None).malloc_trim(0)  # or memory that was freed but kept would be used again unseen
    Path("/proc/self/clear_refs").write_text("5")
    return peak_bytes()


def peak_bytes():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
