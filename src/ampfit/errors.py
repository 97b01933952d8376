"""Faults that the user can mend. The command line prints them as one message and exits with status 2."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager

NO_TORCH = (
    "this needs PyTorch, which is not installed (pip install torch; Intel Macs have no current build). "
    "WaveNets, LSTMs, GRUs and filters train and play without it, with backend=auto and device=cpu."
)


class AmpfitError(Exception):
    """Bad input. The message names the file or setting, the cause and the remedy."""


class ConfigError(AmpfitError):
    """A misspelt key or an impossible value."""


class AudioError(AmpfitError):
    """A recording that cannot be used."""


class FormatError(AmpfitError):
    """A stored file that is damaged, unsupported or from a newer release."""


class TrainingError(AmpfitError):
    """Training that cannot start, or that diverged."""


@contextmanager
def explained() -> Iterator[None]:
    """Turn a fault that the system reports, such as a full disk, into an AmpfitError."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno is None:
            raise
        where = f"{error.filename}: " if error.filename else ""
        raise AmpfitError(
            f"{where}{error.strerror}. Check the path, its permissions and the free space."
        ) from error


@contextmanager
def as_command() -> Iterator[None]:
    """Turn bad input into one message and status 2, and Ctrl-C into status 130."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page cannot hold every name
            stream.reconfigure(errors="replace", line_buffering=True)
    try:
        with explained():
            yield
    except AmpfitError as error:
        print(f"ampfit: {error}", file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        if error.name != "torch":
            raise
        print(f"ampfit: {NO_TORCH}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("\nampfit: stopped. Run the same command again to carry on.", file=sys.stderr)
        sys.exit(130)
