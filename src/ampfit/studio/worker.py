"""The process that does one job. It sends Progress down the pipe, and then what it made or its fault."""

import _thread
import logging
import os
import signal
import threading
import traceback
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

from ampfit.errors import AmpfitError, explained
from ampfit.progress import Progress
from ampfit.studio.words import for_the_page
from ampfit.studio.work import Work
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import WAITING

UNEXPECTED = "ampfit met a fault of its own. The terminal that started the studio shows where."
_GRACE_SECONDS = 3


class _Stop:
    """One KeyboardInterrupt. Ctrl-C comes from the terminal and from the studio, and a second would cut the
    tidying short. It is best raised from a report of progress, where a training saves its checkpoint."""

    def __init__(self) -> None:
        self.is_asked, self.is_over = False, threading.Event()

    def now(self, *_: object) -> None:
        if not self.is_over.is_set():
            self.is_over.set()
            raise KeyboardInterrupt

    def when_told(self, pipe: Connection) -> None:
        """Or when the studio is killed, which closes the pipe."""
        with suppress(EOFError, OSError):
            pipe.recv()
        self.is_asked = True
        if not self.is_over.wait(_GRACE_SECONDS):
            _thread.interrupt_main()


def run(root: Path, work: Work, pipe: Connection) -> None:
    sending, stop = threading.Lock(), _Stop()

    def send(message: object) -> None:
        with sending, suppress(OSError):  # the studio has gone, and this process is about to hear of it
            pipe.send(message)

    def on_progress(progress: Progress) -> None:
        if stop.is_asked and progress.done is not None:
            stop.now()
        send(replace(progress, message=for_the_page(progress.message, root)))

    class Notices(logging.Handler):
        """Such as the one that kernels are being compiled."""

        def emit(self, record: logging.LogRecord) -> None:
            send(Progress("", record.getMessage(), WAITING))

    logging.getLogger("ampfit").addHandler(Notices())
    logging.getLogger("ampfit").setLevel(logging.INFO)
    os.chdir(root)  # paths in params.yaml count from here
    signal.signal(signal.SIGINT, stop.now)
    with suppress(KeyboardInterrupt):
        threading.Thread(target=stop.when_told, args=(pipe,), daemon=True).start()
        try:
            with explained():
                send(work.run(Workspace.at(root), on_progress))
        except AmpfitError as error:
            send(for_the_page(str(error), root))
        except Exception:
            traceback.print_exc()
            send(UNEXPECTED)
        stop.is_over.set()
