"""A finished capture: what its report opens with, and more training on it."""

from http import HTTPStatus

from fastapi import APIRouter, HTTPException, Response

from ampfit.audio.files import read_mono
from ampfit.config.names import shorten
from ampfit.config.overrides import as_value, from_mapping, key_of
from ampfit.evaluation.evaluate import load_evaluation
from ampfit.evaluation.ranking import Ranking, rank
from ampfit.formats.load import open_model_file
from ampfit.listening.statistics.inference import above_chance_p
from ampfit.report import wording
from ampfit.report.data import ModelReport
from ampfit.report.opening import Download, opening
from ampfit.report.player import cut_excerpt, knob_excerpt
from ampfit.report.verdict import verdict
from ampfit.studio.session import Current, Json, Session
from ampfit.studio.sound import sound
from ampfit.studio.words import for_the_page
from ampfit.studio.work import Again, Choices, Fit, player_of
from ampfit.task import FinishedRun
from ampfit.workspace import records
from ampfit.workspace.device import export_listing
from ampfit.workspace.editing import unused_name
from ampfit.workspace.imports import imported_files
from ampfit.workspace.params import check_known, read_params
from ampfit.workspace.publish import newest
from ampfit.workspace.shelf import playable

router = APIRouter()


@router.get("/captures/{name}")
def result(session: Current, name: str, model: str = "") -> Json:
    workspace, (ranking, runs) = session.workspace, _ranked(session, name, model)
    params, models = read_params(workspace.params), list(map(_report, runs))
    entry = params.captures[name]
    parts = records.load_data(workspace, name).parts
    seconds = sum(len(segment.dry) / segment.repeats for segment in parts.test) / parts.sample_rate
    opened = opening(models[: len(ranking.entries)], ranking, seconds, parts.knobs)
    report, best = (
        newest(workspace.reports(name) / "index.html"),
        rank(run.row for run in runs)[0].best.row.model,
    )

    def offered(file: Download) -> Json:
        notes = [for_the_page(note, workspace.root) for note in (file.note, *file.needs)]
        return session.link(newest(file.path)) | {"players": file.players, "notes": notes}

    return {
        "verdict": opened.verdict,
        "summary": opened.summary,
        "cautions": opened.cautions,
        "files": list(map(offered, opened.files)),
        "alternatives": list(map(offered, opened.alternatives)),
        "gear": entry.sections.get("gear", {}),
        "is_simulated": bool(entry.signals.chain),
        "has_settings": bool(parts.knobs),
        "knobs": parts.knobs and open_model_file(playable(workspace, name, runs[0].info.model)).model.knobs,
        "player": player_of(params.models[runs[0].info.model]),
        "report": session.link(report) if report.exists() else None,
        "models": [
            {
                "name": run.info.model,
                "file": run.info.settings["model"].get("path", "").rpartition("/")[2],
                "is_best": run.info.model == best,
                "esr": wording.significant(run.metrics["esr"]),
                "faults": [fault.verb for fault in run.row.faults or ()],
            }
            for run in runs
        ],
    }


@router.get("/captures/{name}/sound")
def excerpt(session: Current, name: str, model: str = "") -> Response:
    """The report's own: the dry signal, the device, and then each model."""
    _, runs = _ranked(session, name, model)
    models = list(map(_report, runs))
    if "trained_settings" in runs[0].metrics:
        cut = knob_excerpt(records.load_data(session.workspace, name).parts, models)
    else:
        (dry, rate), (wet, _) = (read_mono(runs[0].folders.results / file) for file in ("dry.wav", "wet.wav"))
        cut = cut_excerpt(dry, wet, models, rate)
    settings = [[each.setting, each.seconds] for each in cut.settings]
    return sound([track.samples for track in cut.tracks], cut.sample_rate, settings=settings)


@router.post("/captures/{name}/train")
def train_again(session: Current, name: str, choices: Choices) -> str:
    """A capture has one sample rate. A change would void its models, so another rate gets its own capture."""
    workspace, params = session.workspace, read_params(session.workspace.params)
    check_known(name, params.captures, "capture")
    if not (choices.rate and records.current_runs(workspace, name, params.models)):
        return session.queue.add(Again(name=name, overrides=tuple(choices.overrides()))).id
    if choices.rate == records.load_data(workspace, name).parts.sample_rate:
        return session.queue.add(Again(name=name, overrides=tuple(choices.recipe()))).id
    entry = params.captures[name]
    others = [other for other, each in params.data.items() if each.signals != entry.signals]
    twin = unused_name(f"{shorten(name, 55)}_{choices.rate // 1000}k", [*others, *imported_files(workspace)])
    own = tuple(each for each in from_mapping(entry.sections) if key_of(each) != "ingest.sample_rate")
    return session.queue.add(Fit(name=twin, recordings=entry.signals, choices=choices, overrides=own)).id


@router.post("/captures/{name}/advice")
def follow_advice(session: Current, name: str, model: str) -> str:
    """Train as the verdict on this model says."""
    found = verdict(_ranked(session, name, model)[0])
    if not (found and found.overrides):
        raise HTTPException(HTTPStatus.CONFLICT, "This model has changed since. Reload the page.")
    return session.queue.add(Again(name=name, overrides=found.overrides)).id


@router.post("/captures/{name}/compare")
def compare(session: Current, name: str, rival: str) -> str:
    """With a file on the shelf."""
    path = playable(session.workspace, rival).relative_to(session.workspace.root).as_posix()
    overrides = "model=imported", f"model.path={as_value(path)}"
    return session.queue.add(Again(name=name, overrides=overrides, rival=rival)).id


@router.get("/chance")
def chance(right: int, rounds: int) -> float:
    """Of doing this well in a blind test by guessing."""
    return above_chance_p(right, rounds, 0.5)


def _ranked(session: Session, name: str, model: str) -> tuple[Ranking, list[FinishedRun]]:
    """The run of `model` comes first, or else the recommended one. Another than that is judged by itself."""
    params = read_params(session.workspace.params)
    if name not in params.captures:
        raise HTTPException(HTTPStatus.NOT_FOUND, f"There is no capture called {name} on the shelf.")
    latest = filter(None, (records.latest_run(session.workspace, name, each) for each in params.models))
    now = records.data_hash(session.workspace, name)
    runs = {run.info.model: run for run in latest if run.info.data_hash == now}
    if not runs:
        raise HTTPException(HTTPStatus.CONFLICT, f"{name} has no finished model yet.")
    (ranking,) = rank(run.row for run in runs.values())
    best = ranking.best.row.model
    first = model if model in runs else best
    order = sorted((entry.row.model for entry in ranking.entries), key=lambda each: each != first)
    return ranking if first == best else rank([runs[first].row])[0], [runs[each] for each in order]


def _report(run: FinishedRun) -> ModelReport:
    evaluation = load_evaluation(run.folders.results)
    return ModelReport(run.info.model, evaluation, run.curve, export_listing(run), run.published.exports)
