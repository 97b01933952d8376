"""Measuring what a call allocates."""

import tracemalloc


def least_peak_bytes(call, times=8):
    """Other threads' allocations are traced too, but the call's own show every time."""
    peaks = []
    for _ in range(times):
        tracemalloc.start()
        call()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return min(peaks)
