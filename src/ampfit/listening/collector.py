"""Checking the answers that the server receives, and putting them on the disk."""

import threading
from collections.abc import Callable
from pathlib import Path

from ampfit.errors import AmpfitError, FormatError
from ampfit.listening.answers import ANSWERS_FOLDER, store
from ampfit.listening.key import load_key
from ampfit.listening.page_answers import parse_answer, unblind

MOST_ANSWERS = 10_000  # in one run of the server
_WHERE = "the answer"


class CollectorFullError(Exception):
    pass


class Collector:
    def __init__(
        self, workspace: Path, package: str, tell: Callable[[str], None], most_answers: int = MOST_ANSWERS
    ) -> None:
        self._workspace, self._tell, self._most_answers = workspace, tell, most_answers
        self._keys = {package: load_key(workspace, package)}
        self._stored = 0
        self._lock = threading.Lock()
        self.folder = workspace / ANSWERS_FOLDER / package
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise AmpfitError(
                f"{self.folder}: cannot be made ({error.strerror}). Check its permissions."
            ) from error

    def receive(self, body: bytes) -> str:
        """Returns the listener's id, once their answer is on the disk."""
        answer = parse_answer(body.decode("utf-8-sig", errors="replace"), _WHERE)
        try:
            # A listener may have begun before the models were retrained and the server restarted.
            key = self._keys.get(answer.package) or load_key(self._workspace, answer.package)
        except FormatError:
            raise FormatError(f"{_WHERE}: names an unknown package.") from None
        unblind(answer, key, _WHERE)
        content = answer.model_dump_json(indent=1, exclude_defaults=True).encode()
        with self._lock:
            if self._stored >= self._most_answers:
                self._tell(f"Refused an answer: {self._most_answers} are stored. Restart to take more.")
                raise CollectorFullError
            try:
                is_new = store(content, self.folder.with_name(key.package), answer.listener, ".json")
            except OSError as error:
                self._tell(
                    f"Could not store an answer ({error.strerror}). The listener can retry or download it."
                )
                raise
            self._stored += is_new
            if is_new:
                self._tell(f"Stored answer {self._stored}, from listener {answer.listener}.")
        return answer.listener
