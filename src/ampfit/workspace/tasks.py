"""The table of tasks, and where params.yaml and dvc.yaml list their data and models."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ampfit.task import Task

DEVICE, SONGS = "device", "songs"
# Each task's module, which holds `TASK`. It is imported on first use, so that a device never loads songs.
TASKS = {
    DEVICE: "ampfit.workspace.device",
    "transcription": "ampfit.songs.tasks.transcription",
    "separation": "ampfit.songs.tasks.separation",
}


def get_task(name: str) -> Task[Any, Any, Any]:
    task: Task[Any, Any, Any] = import_module(TASKS[name]).TASK
    return task


def task_for(family: str) -> Task[Any, Any, Any]:
    """A model's family says what it is for. One that no task knows is left for the device to refuse."""
    return next((task for task in map(get_task, TASKS) if family in task.families), get_task(DEVICE))


@dataclass(frozen=True)
class Listing:
    """A kind of data, as params.yaml lists it: captures, or data sets of songs.

    `data` and `models` are its two keys there. Each of the models is trained on each of the data.
    """

    data: str
    models: str
    noun: str  # for one entry of `data`
    first_model: str  # what to tell a user who has listed no model
    reader: str  # a task that reads this data. All those that learn from it read it alike
    data_stages: tuple[str, ...]
    model_stages: tuple[str, ...]
    suffix: str = ""  # of those stages' names in dvc.yaml

    @property
    def task(self) -> Task[Any, Any, Any]:
        return get_task(self.reader)


LISTINGS = {
    DEVICE: Listing(
        data="captures",
        models="models",
        noun="capture",
        first_model="Add one there, or run `ampfit fit DRY WET`.",
        reader=DEVICE,
        data_stages=("ingest", "align", "split"),
        model_stages=("train", "evaluate", "export"),
    ),
    SONGS: Listing(
        data="datasets",
        models="song_models",
        noun="data set",
        first_model="Add `song_models: {harmonic: [model=harmonic]}`.",
        reader="transcription",
        data_stages=("ingest", "separate", "split"),
        model_stages=("train", "evaluate"),
        suffix="_songs",
    ),
}
