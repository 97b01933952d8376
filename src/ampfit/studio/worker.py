"""The process that does one job. It sends Progress down the pipe, and then what it made or its fault."""

import _thread
import logging
import os
import signal
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from ampfit.errors import AmpfitError, explained
from ampfit.progress import Progress
from ampfit.studio.work import Work
from ampfit.workspace.layout import Workspace

UNEXPECTED = "ampfit met a fault of its own. The terminal that started the studio shows where."


def run(root: Path, work: Work, pipe: Connection) -> None:
    sending = threading.Lock()

    def send(message: object) -> None:
        with sending, suppress(OSError):  # the studio has gone, and this process is about to hear of it
            pipe.send(message)

    class Notices(logging.Handler):
        """Such as the one that kernels are being compiled."""

        def emit(self, record: logging.LogRecord) -> None:
            send(Progress("", record.getMessage()))

    logging.getLogger("ampfit").addHandler(Notices())
    logging.getLogger("ampfit").setLevel(logging.INFO)
    os.chdir(root)  # paths in params.yaml count from here
    signal.signal(signal.SIGINT, _interrupt_once)
    with suppress(KeyboardInterrupt):
        threading.Thread(target=_stop_when_told, args=(pipe,), daemon=True).start()
        try:
            with explained():
                send(work.run(Workspace.at(root), send))
        except AmpfitError as error:
            send(str(error))
        except Exception:
            traceback.print_exc()
            send(UNEXPECTED)
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _stop_when_told(pipe: Connection) -> None:
    """Or when the studio is killed, which closes the pipe."""
    with suppress(EOFError, OSError):
        pipe.recv()
    _thread.interrupt_main()


def _interrupt_once(*_: object) -> None:
    """Ctrl-C arrives from the terminal and from the studio. The second must not cut the tidying short."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt
