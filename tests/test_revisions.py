"""Small golden outputs, by revision. They fail when numbers move and the revision does not.

After raising a revision, run `python tests/test_revisions.py` to record the numbers that go with it.
"""

import json
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
import soundfile
from support import datasets
from support.training import plain_recipe, tiny_job

from ampfit.api import steps
from ampfit.audio.parts import joined_wet
from ampfit.capture.align.alignment import align
from ampfit.config.export import ExportSettings
from ampfit.config.project import CaptureSettings, Signals
from ampfit.config.survey import SurveySettings
from ampfit.evaluation.evaluate import evaluate
from ampfit.exporting import export_model
from ampfit.formats import READER_REVISION
from ampfit.formats.load import load_any
from ampfit.listening.build.material import SurveyCapture
from ampfit.listening.build.package import build_survey
from ampfit.models.engine import play
from ampfit.models.linear import linear_model
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSettings
from ampfit.models.table import FAMILIES
from ampfit.models.wavenet import WaveNetSettings
from ampfit.songs.datasets.ingest import Entry
from ampfit.songs.datasets.split import split_songs
from ampfit.songs.metrics import note_metrics, separation_metrics
from ampfit.songs.tasks.transcription import TASK as SONG_TASK
from ampfit.training.fit import fit_model
from ampfit.workspace.device import TASK

GOLDEN = Path(__file__).with_name("revisions.json")
RATE = 16_000
TOLERANCE = 2e-3  # of the largest number: processors round differently, and training amplifies that
WAVENET, LSTM = {"family": "wavenet", "layers": 3, "channels": 3}, {"family": "recurrent", "hidden": 4}
MODELS = {
    "wavenet": WAVENET,
    "recurrent": LSTM,
    "cascade": {"family": "cascade", "stages": 2, "taps": 4},
    "greybox": {"network": {"stages": 2, "taps": 4}},
    "tcn": {"family": "tcn", "blocks": 2, "channels": 3},
    "custom": {"family": "custom", "_target_": "golden_net.Net"},
    "linear": {"taps": 32},
    "hybrid": {"network": WAVENET, "taps": 2},
    "blend": {"main": LSTM, "treble": LSTM, "treble_gain": 0.5},
    "container": {"full": WAVENET, "lite": WAVENET | {"channels": 2}},
    "distilled": {"student": WAVENET, "teacher": WAVENET, "recorded_share": 0.5},
}
NET = """
import torch

class Net(torch.nn.Conv1d):
    receptive_field = 1

    def __init__(self):
        super().__init__(1, 1, 1)
"""


def probe(signal):
    return np.asarray(signal)[np.linspace(0, len(signal) - 1, 14).astype(int)[1:-1]].tolist()


def noise(seconds):
    random = np.random.default_rng(0)
    envelope = np.repeat(random.uniform(0.05, 1, 10 * seconds), RATE // 10)
    return (0.1 * random.standard_normal(seconds * RATE) * envelope).astype(np.float32)


@cache
def ingested():
    dry = noise(10)
    wet = np.convolve(0.5 * np.tanh(5 * dry), np.r_[np.zeros(40), 0.6, 0.3, 0.1])
    with TemporaryDirectory() as folder:
        soundfile.write(f"{folder}/dry.wav", dry, RATE, "PCM_24")
        soundfile.write(f"{folder}/wet.wav", np.column_stack([wet, wet]), RATE, "PCM_16")
        return steps.ingest(Signals(dry="dry.wav", wet="wet.wav"), CaptureSettings().ingest, Path(folder))


@cache
def prepared():
    return steps.split(align(ingested(), CaptureSettings().align), CaptureSettings().split)


def untrained(settings):
    """Its weights come from no code of ampfit's, so that only the stage in question decides the numbers."""
    spec, random = settings.spec(), np.random.default_rng(1)
    return Model(
        spec,
        {name: random.uniform(-0.5, 0.5, shape).astype("f4") for name, shape in spec.shapes().items()},
        RATE,
    )


def exported(folder):
    for name, settings in (("wavenet", WaveNetSettings(**WAVENET)), ("lstm", RecurrentSettings(**LSTM))):
        export_model(untrained(settings), folder / name, title=name, dry=noise(1))
    return folder / "wavenet/model.nam", folder / "lstm/model.aidax"


def ingest(folder):
    (take,) = ingested().takes
    return probe(take.dry) + probe(take.wet)


def simulate(folder):
    signals = Signals(source={"seconds": 3, "sample_rate": RATE}, chain=["pedal", "amplifier"])
    (take,) = steps.ingest(signals, CaptureSettings().ingest, folder).takes
    return probe(take.dry) + probe(take.wet)


def aligned(folder):
    return [prepared().capture.latency_samples / 100, *probe(prepared().capture.takes[0].wet)]


def split(folder):
    return [*probe(joined_wet(prepared().parts.test)), prepared().baseline["baseline_esr"]]


def trained(family, folder, **recipe):
    """With Adam: SOAP starts from equal eigenvalues, whose vectors each processor picks in its own way."""
    (folder / "golden_net.py").write_text(NET)
    training = {"steps": 4, "batch": 2, "window_seconds": 0.05}
    settings = FAMILIES[family].settings(**MODELS[family])
    model = fit_model(
        prepared().parts, settings, plain_recipe(**recipe, **training), tiny_job("auto", home=folder)
    ).model
    return probe(play(model, noise(1)))


def train(folder):
    loss = {"weighted_esr": 1, "dc": 1, "log_cosh": 1, "mse": 1}
    return trained("wavenet", folder, optimizer={"name": "adam"}, loss=loss)


def evaluated(folder):
    metrics = evaluate(untrained(WaveNetSettings(**WAVENET)), prepared().parts).metrics
    return [float(np.arcsinh(metrics[name])) for name in sorted(metrics)]


def export(folder):
    response = linear_model(noise(1)[:200], RATE)
    export_model(response, folder, name="ir", dry=noise(1), settings=ExportSettings(ir_sample_rate=44_100))
    resampled = probe(10 * soundfile.read(folder / "ir.wav")[0])
    nam, aidax = (json.loads(path.read_text()) for path in exported(folder))
    return [
        *resampled,
        *probe(nam["weights"]),
        nam["metadata"]["loudness"] / 10,
        *aidax["layers"][0]["weights"][2][:4],
    ]


def read(folder):
    return [number for path in exported(folder) for number in probe(play(load_any(path), noise(1)))]


def survey(folder):
    dry = noise(10)
    capture = SurveyCapture("x", RATE, dry, np.tanh(5 * dry), {"model": np.tanh(4 * dry)})
    build_survey([capture], SurveySettings(clip_seconds=3), folder / "survey", folder)
    clips = (probe(soundfile.read(path)[0]) for path in (folder / "survey/forms").glob("*.wav"))
    return [number for clip in sorted(clips, key=lambda clip: np.abs(clip).sum()) for number in clip]


def songs_read(folder, **settings):
    _, songs = datasets.ingested(folder, **settings)
    song = next(iter(songs.values()))
    return [
        *probe(5 * song.read("mix")),
        *(note.pitch / 100 + note.start_seconds for note in song.notes()[:3]),
    ]


def songs_ingested(folder):
    for seed in range(3):
        datasets.slakh_song(folder / f"slakh/{seed}", seed)
    return songs_read(folder, slakh="slakh", seconds=2) + songs_read(folder, **datasets.recorded(folder))


def songs_dealt(folder):
    dealt = split_songs(
        [Entry(folder=f"{n}", work=f"{n}", digest="") for n in range(10)], CaptureSettings().split
    )
    return [int(name) for names in dealt.values() for name in names]


def songs_scored(folder):
    notes, part = datasets.line(0), datasets.tones(datasets.line(0))
    mix, estimate = part + datasets.noise(0), [*notes[:1], *datasets.line(1)]
    return [
        *note_metrics(notes, estimate).values(),
        *np.arcsinh([*separation_metrics(mix, part, mix / 2).values()]),
    ]


STAGES = {
    "ingest": ingest,
    "simulate": simulate,
    "align": aligned,
    "split": split,
    "train": train,
    "evaluate": evaluated,
    "export": export,
    "survey": survey,
}
CASES = {
    **{name: (TASK.revisions[name], numbers) for name, numbers in STAGES.items()},
    **{
        name: (
            FAMILIES[name].revision,
            lambda folder, name=name: trained(name, folder, optimizer={"name": "adam"}),
        )
        for name in MODELS
    },
    "songs_ingest": (SONG_TASK.revisions["ingest"], songs_ingested),
    "songs_simulate": (
        SONG_TASK.revisions["simulate"],
        lambda folder: songs_read(folder, composed=3, seconds=2),
    ),
    "songs_split": (SONG_TASK.revisions["split"], songs_dealt),
    "songs_evaluate": (SONG_TASK.revisions["evaluate"], songs_scored),
    "reader": (READER_REVISION, read),
}


def test_every_revision_has_its_numbers():
    # The report only draws the numbers of other stages, and an imported model is the reader's.
    # Separating and training on songs are decided by a model's weights, and by `songs.model.REVISION`.
    songs = {f"songs_{name}" for name in {*SONG_TASK.revisions} - {"report", "separate", "train"}}
    assert {*TASK.revisions, *FAMILIES, *songs, "reader"} - {"report", "imported"} == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_the_numbers_are_those_of_the_revision(name, tmp_path, new_user):
    (revision, numbers), golden = CASES[name], json.loads(GOLDEN.read_text())[name]
    assert revision == golden["revision"], "Record the new revision's numbers: python tests/test_revisions.py"
    tolerance = TOLERANCE * max(map(abs, golden["numbers"]))
    tolerance *= 3 if name == "distilled" else 1  # it trains twice, and AVX-512 moves it 0.3% from AVX2
    assert numbers(tmp_path) == pytest.approx(golden["numbers"], abs=tolerance), (
        f"The numbers of {name} have moved. If that is meant, raise its revision."
    )


if __name__ == "__main__":
    recorded = json.loads(GOLDEN.read_text()) if GOLDEN.exists() else {}
    for name, (revision, numbers) in CASES.items():
        if recorded.get(name, {}).get("revision") != revision:
            with TemporaryDirectory() as folder:
                recorded[name] = {
                    "revision": revision,
                    "numbers": [float(f"{n:.5g}") for n in numbers(Path(folder))],
                }
            print(f"Recorded {name}, revision {revision}.", file=sys.stderr)
    lines = (f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in recorded.items())
    GOLDEN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
