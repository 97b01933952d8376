"""Small devices to build listening tests from, and made-up answers that stay in tests."""

import base64
import csv
import io
import json

import numpy as np
import soundfile
import yaml

from ampfit.config.survey import SurveySettings
from ampfit.listening.build.archive import refresh_zip
from ampfit.listening.build.material import SurveyCapture
from ampfit.listening.build.package import build_survey
from ampfit.listening.key import load_key

ALL_DESIGNS = ("identify", "mushra", "abx")


def plucks(seconds, rate, seed=0):
    """Decaying tones at random pitches, with enough hiss that no two stretches are alike."""
    random = np.random.default_rng(seed)
    time = np.arange(round(seconds * rate)) / rate
    pitches = random.uniform(100, 600, int(seconds * 4) + 1)[(time * 4).astype(int)]
    tone = np.sin(2 * np.pi * pitches * time) + 0.3 * random.standard_normal(len(time))
    return (0.2 * tone * np.exp(-6 * (time % 0.25))).astype(np.float32)


def device(name="pedal", models=("cnn", "rnn"), seconds=2.2, rate=48_000, seed=0, dry=None, **fields):
    """Each model is a little further from the device than the one before, and at another level."""
    dry = plucks(seconds, rate, seed) if dry is None else dry
    drive = 8 + len(name)
    return SurveyCapture(
        name,
        rate,
        dry,
        np.tanh(drive * dry),
        {model: np.tanh(drive / (2 + i) * dry) / (2 + i) for i, model in enumerate(models)},
        metrics={
            model: {"esr": (1 + i) / drive, "validation_esr": 1 / (1 + i)} for i, model in enumerate(models)
        },
        run_keys={model: f"{name}-{model}-{seed}" for model in models},
        **fields,
    )


def build(workspace, devices=None, **settings):
    """Build a survey, and return its key."""
    settings = SurveySettings(**{"designs": ALL_DESIGNS, "abx_trials": 2} | settings)
    built = build_survey(
        [device()] if devices is None else devices, settings, workspace / "survey", workspace
    )
    refresh_zip(workspace / "survey/package", workspace / "survey/package.zip")
    return load_key(workspace, built.package)


def clip_bytes(workspace, code):
    script = (workspace / "survey/package/clips" / f"{code}.js").read_text(encoding="ascii")
    return base64.b64decode(script.split('"')[3])


def clip_samples(workspace, code):
    return soundfile.read(io.BytesIO(clip_bytes(workspace, code)))[0]


def code_of(trial, condition):
    return next(code for code, name in trial.clips.items() if name == condition)


def answer(key, listener, pick="(real)", scores=None, abx_right=True):
    """An answer file's content. `scores` overrides the MUSHRA score of a condition."""
    scores = {"(real)": 100, "(3.5 kHz anchor)": 20, "(7 kHz anchor)": 50, "cnn": 80, "rnn": 60} | (
        scores or {}
    )
    trials = {}
    for trial in key.page:
        if trial.design == "identify":
            quality = {code: max(1, round(scores[name] / 20)) for code, name in trial.clips.items()}
            trials[trial.id] = {"choice": code_of(trial, pick), "difference": True, "ratings": quality}
        elif trial.design == "mushra":
            trials[trial.id] = {"ratings": {code: scores[name] for code, name in trial.clips.items()}}
        else:
            same = (
                code for code, name in trial.clips.items() if (name == trial.reference_condition) == abx_right
            )
            trials[trial.id] = {"choice": next(same)}
    document = {"format": "ampfit listening answer", "format_version": 1, "package": key.package}
    return document | {"listener": f"{listener:016x}", "trials": trials}


def save_answer(folder, document):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"answers-{document['listener']}.json"
    path.write_text(json.dumps(document), encoding="utf-8")
    return path


def forms_rows(workspace, key, picks):
    """A Google Forms export, with one listener for each condition in `picks`."""
    with (workspace / "survey/forms/blank-answers.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [["Timestamp", *next(csv.reader(file))]]
    for index, pick in enumerate(picks):
        row = [f"2024/05/06 10:{index % 60:02d}:07 AM GMT-5"]
        for trial in key.forms:
            quality = {"(real)": 5 - index % 2, "cnn": 4 - index % 3, "rnn": 2}
            row += [f"Audio {code_of(trial, pick)}", "Yes" if index % 3 else "No"]
            row += [quality[condition] for condition in trial.clips.values()]
        rows.append(row)
    return rows


def webmushra_rows(workspace, key, listeners):
    """mushra.csv for the config as written. The training page is rated at random, as people do."""
    config = yaml.safe_load((workspace / "survey/webmushra/ampfit.yaml").read_text(encoding="utf-8"))
    _, training, (_, *pages), _ = config["pages"]
    rows = [
        [
            "session_test_id",
            "age",
            "session_uuid",
            "trial_id",
            "rating_stimulus",
            "rating_score",
            "rating_time",
            "rating_comment",
        ]
    ]
    for index in range(listeners):
        given = {"cnn": 80 + index, "(3.5 kHz anchor)": 20, "(7 kHz anchor)": 40}
        scores = {code_of(trial, name): score for trial in key.webmushra for name, score in given.items()}
        scores["reference"] = 100
        for page in (training, *pages):
            for stimulus in ("reference", *page["stimuli"]):
                score = 3 if page is training else scores.get(stimulus, 60)
                rows.append(
                    [
                        config["testId"],
                        30,
                        f"uuid-{index}",
                        page["id"],
                        stimulus,
                        score,
                        9000,
                        "dull; así, no",
                    ]
                )
    return rows


def csv_text(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()
