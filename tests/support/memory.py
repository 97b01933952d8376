"""Measuring what a call allocates. Other threads are traced too, so one measurement may be high."""

import tracemalloc


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def least_peak_bytes(call, times=8):
    """The call's own allocations show every time."""
    return min(peak_bytes(call) for _ in range(times))


def fits_in(most_bytes, call, tries=3):
    """For a slow call: it is tried again only if it seems not to fit."""
    return any(peak_bytes(call) < most_bytes for _ in range(tries))
