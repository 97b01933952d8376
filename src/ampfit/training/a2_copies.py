"""A2 copies of models that no `.nam` file holds, for a folder. What the folder has is not baked again."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ampfit.audio.signal import Samples
from ampfit.errors import FormatError
from ampfit.formats import nam
from ampfit.formats.base import ImportJob
from ampfit.formats.fields import Fields
from ampfit.formats.nam_editing import GAIN, add_gain, metadata_of, read_nam, sizes_of
from ampfit.models.engine import play
from ampfit.models.model import Model, flatten
from ampfit.models.wavenet import A2, WaveNetSettings
from ampfit.progress import OnProgress, Progress, duration
from ampfit.training import baking
from ampfit.training.job import Job

_EFFORT = 0.3  # a pack has many copies, and each is easier than a whole rig


@dataclass(frozen=True)
class Original:
    """A model at a setting of its knobs, to be copied by `student`. `as_played` is as in `play`."""

    model: Model
    snapshot: Model
    dry: Samples | None = None
    student: WaveNetSettings = A2
    as_played: bool = False


class Receipt(BaseModel):
    """What a copy's metadata says of its baking. The digest is of all that decides the result."""

    baking_digest: str
    baking_esr: float
    baking_faults: list[str]


@dataclass(frozen=True)
class Copy:
    model: Model
    receipt: Receipt
    seconds: float = 0.0  # none, if the folder had it


class A2Copies:
    def __init__(self, folder: Path, effort: float, on_progress: OnProgress) -> None:
        self._folder, self._effort, self._on_progress = folder, effort, on_progress
        self._total = self._begun = 0

    def announce(self, originals: Sequence[Original]) -> None:
        """Say how long these will take."""
        self._total = sum(self._digest(each) not in self._earlier for each in originals)
        done, time = len(originals) - self._total, self._total * self._effort * _EFFORT * baking.SECONDS
        sentences = {
            f"Baked already: {done}.": done,
            f"Baking {self._total} takes up to about {duration(max(time, 1))}.": self._total,
            "Ctrl-C keeps the files that are finished.": self._total > 1,
        }
        if originals:
            self._on_progress(Progress("", " ".join(words for words, due in sentences.items() if due)))

    def copy(self, original: Original, label: str) -> Copy:
        if earlier := self._earlier.get(digest := self._digest(original)):
            return earlier
        self._begun += 1
        label += f" ({self._begun} of {self._total})" * (self._total > 1)
        baked = baking.bake(
            partial(play, original.snapshot, as_played=original.as_played),
            original.snapshot.sample_rate,
            Job(label=f"baking {label}", on_progress=self._on_progress),
            student=original.student,
            recipe=baking.RECIPE.shortened(_EFFORT * self._effort),
            dry=original.dry,
            made_of=[original.model, original.snapshot],
        )
        receipt = Receipt(baking_digest=digest, baking_esr=baked.esr, baking_faults=list(baked.faults))
        # As it will be read again, so that a second run writes the same bytes.
        return Copy(_model_of(nam.nam_document(baked.model)), receipt, round(baked.seconds, 1))

    def _digest(self, original: Original) -> str:
        model, dry = original.snapshot, original.dry
        settings = (model.spec, original.student, model.sample_rate, original.as_played, float(self._effort))
        audio = b"" if dry is None else dry.tobytes()
        content = repr(settings).encode() + flatten(model.spec, model.weights).tobytes() + audio
        return hashlib.sha256(content).hexdigest()[:16]

    @cached_property
    def _earlier(self) -> dict[str, Copy]:
        """Whatever their names and levels are now."""
        found = {}
        for path in self._folder.glob("*.nam"):
            with suppress(FormatError):
                for size in sizes_of(read_nam(path)):
                    with suppress(ValidationError):
                        receipt = Receipt.model_validate(metadata := metadata_of(size))
                        _model_of(size)  # so that a damaged one is refused
                        add_gain(size, -round(Fields(metadata, "metadata").number(GAIN, 0), 3))
                        found[receipt.baking_digest] = Copy(_model_of(size), receipt)
        return found


def _model_of(document: dict[str, Any]) -> Model:
    return nam.read(ImportJob(Path(), Fields(document, "file"), 1.0)).model
