"""Holding BLAS to one thread for a while, with the process left as it was afterwards."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_OPENMP_VARIABLE = "KMP_DUPLICATE_LIB_OK"

_lock, _limits, _holders = threading.Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it is lifted when the last thread that holds it is done."""
    global _holders
    with _lock:
        was_set = _OPENMP_VARIABLE in os.environ
        from threadpoolctl import threadpool_limits  # importing it sets that variable

        if not was_set:
            os.environ.pop(_OPENMP_VARIABLE, None)
        _limits.enter_context(threadpool_limits(1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limits.close()
