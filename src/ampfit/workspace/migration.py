"""Brings a workspace of ampfit 0.1 to today's layout, once. No other code knows that release's workspaces.

In 0.1, DVC owned models/, results/, exports/, reports/ and survey/, and a run that named any key of its
recipe got plain training. Nothing is trained again: finished runs are copied into build/ and committed to
DVC as they are, and each model in params.yaml is given the values that it was trained with.
Every step can be repeated, so a migration that is killed is finished by the next command.
"""

import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import suppress
from difflib import unified_diff
from pathlib import Path
from typing import Any

import yaml

from ampfit.config.base import parse
from ampfit.config.capture import IngestSettings
from ampfit.config.overrides import PRESET_KEY, as_value
from ampfit.config.training import PLAIN_TRAINING, Recipe, TrainingSettings
from ampfit.config.yaml_text import read_text, read_yaml
from ampfit.errors import AmpfitError, ConfigError
from ampfit.files import move, remove, write_document, write_text
from ampfit.folders import TEMPLATE, RunFolders, shown
from ampfit.progress import OnProgress, Progress
from ampfit.workspace import dvc, plans, recordings, records
from ampfit.workspace.archive import unpack_archive
from ampfit.workspace.configure import composer_for, configure
from ampfit.workspace.creation import GRAPH, template_files
from ampfit.workspace.editing import edited
from ampfit.workspace.fingerprints import file_digest, file_fingerprint, files_under, read_note
from ampfit.workspace.graph import Node
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import exclusive
from ampfit.workspace.moving import finish_move
from ampfit.workspace.params import FORMAT_VERSION, CaptureEntry, overrides_of, read_params
from ampfit.workspace.publish import copy_file, move_to_kept, publish, publisher
from ampfit.workspace.tasks import DEVICE, LISTINGS, get_task

# The checksums of the files that each release laid down, by which unedited ones are known.
_RELEASED = Path(__file__).with_name("released.json")
# 0.1 left these keys out of plans and runs while they were 0.
_LEFT_OUT = {"loss": ("relative_stft", "silence", "hot_input", "aliasing"), "training": ("teachers",)}
_NEW_DEFAULTS = {"loss": ("stft", *_LEFT_OUT["loss"]), "training": tuple(PLAIN_TRAINING)}
_PUBLISHED = ("models", "results", "exports", "reports", "survey")


def open_workspace(folder: Path | str, on_progress: OnProgress) -> Workspace:
    """For a command that is about to change it."""
    workspace = Workspace.at(folder)
    if workspace.is_outdated():
        with exclusive(workspace.root, on_progress):
            if workspace.is_outdated():
                upgrade(workspace, on_progress)
    if workspace.journal.exists():
        with exclusive(workspace.root, on_progress):
            finish_move(workspace, on_progress)
    unpack_archive(workspace, on_progress)
    return workspace


def upgrade(workspace: Workspace, on_progress: OnProgress) -> None:
    """The caller holds the workspace's lock."""
    is_outdated = workspace.is_outdated()
    dvc.repair(workspace, on_progress)
    if is_outdated:
        _restore_records(workspace)
    for name, text in _new_files(workspace):
        if name == "dvc.yaml" and not _is_released(workspace.root / name, name):
            copy_file(workspace.root / name, workspace.root / "dvc.yaml.before")
            kept = move_to_kept(workspace, workspace.root / "dvc.yaml.before")
            on_progress(Progress("", f"Your dvc.yaml is kept as {shown(kept)}. The new one has your stages."))
        write_text(workspace.root / name, text)
        if not is_outdated:
            on_progress(Progress(name, "updated"))
    if is_outdated:
        if b"type" not in (workspace.root / ".dvc" / "config").read_bytes():
            dvc.run(workspace.root, "config", "cache.type", "hardlink,copy")
        _keep_recipes(workspace, on_progress)
        _adopt_outputs(workspace, on_progress)
        on_progress(Progress("", f"{shown(workspace.root)} is upgraded. Nothing has to be trained again."))


def pending_changes(workspace: Workspace) -> Iterator[str]:
    """What `upgrade` would do, for people."""
    for name, text in _new_files(workspace):
        if not (path := workspace.root / name).exists():
            yield f"{name}: would be added"
            continue
        _, _, *diff = unified_diff(read_text(path).splitlines(), text.splitlines(), lineterm="", n=1)
        yield "\n    ".join([f"{name}: would be updated", *diff])
    if workspace.is_outdated():
        yield "params.yaml: each model would be given the recipe that it was trained with."
        yield "build/: finished runs would be copied there. The folders that you use stay as they are."


def logged_recipe(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings of a stored run or plan, with the keys that 0.1 left out."""
    filled = {
        name: dict.fromkeys(keys, 0) | settings[name] for name, keys in _LEFT_OUT.items() if name in settings
    }
    if training := filled.get("training"):  # a run of the default recipe passes for one of today's
        today = TrainingSettings().model_dump(include=set(PLAIN_TRAINING))
        filled["training"] = (today if training["teachers"] else PLAIN_TRAINING) | training
    return settings | filled


def _new_files(workspace: Workspace) -> Iterator[tuple[str, str]]:
    """A preset or script that the user has edited or deleted stays so. dvc.yaml comes last."""
    released = json.loads(_RELEASED.read_bytes())
    for name in template_files(*GRAPH):
        path, text = workspace.root / name, read_text(TEMPLATE / name)
        if not path.exists():
            # The first release lacked some presets, so only its own can have been deleted.
            if not (name.startswith("conf/") and name in released["b6a0ac0"]):
                yield name, text
        elif read_text(path).splitlines() != text.splitlines():
            if _is_released(path, name):
                yield name, text
            elif name == "dvc.yaml" and not workspace.has_todays_graph():
                yield name, _with_users_stages(text, read_yaml(path))


def _is_released(path: Path, name: str) -> bool:
    checksum = hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:12]
    return any(files.get(name) == checksum for files in json.loads(_RELEASED.read_bytes()).values())


def _with_users_stages(text: str, theirs: Any) -> str:
    ours = yaml.safe_load(text)
    stages = {name: stage for name, stage in theirs.get("stages", {}).items() if name not in ours["stages"]}
    others = {key: value for key, value in theirs.items() if key not in ours}
    added = yaml.safe_dump({"stages": stages, **others}, sort_keys=False, allow_unicode=True)
    return text + "\n" + added.partition("\n")[2]


def _restore_records(workspace: Workspace) -> None:
    """While dvc.yaml still names them: without build/ or a model, a finished run would be trained again."""
    root = workspace.root
    trained = [root / path for path in dvc.locked_outputs(root) if path.startswith(("build/", "models/"))]
    if not workspace.has_todays_graph():
        dvc.restore(root, trained)
    runs = [path for path in trained if path.is_relative_to(root / "build/train")]
    if runs and not any(map(Path.exists, runs)):
        raise ConfigError(
            f"{root} is from ampfit 0.1, and its models are not here to be upgraded. Run `dvc pull` first, "
            "or delete dvc.lock to train them again."
        )
    workspace.built("train").mkdir(parents=True, exist_ok=True)  # it stays until the last step is done


def _keep_recipes(workspace: Workspace, on_progress: OnProgress) -> None:
    """Write into params.yaml what each model's last plan had, and today's defaults would not give it."""
    with edited(workspace.params) as document:
        document.pop("default_experiment", None)
        if "format_version" in document:
            document["format_version"] = FORMAT_VERSION
        if (document.get("split") or {}).get("method") == "contiguous":  # the default that 0.1 wrote out
            document["split"]["method"] = "auto"
    composer = composer_for(workspace.conf, read_params(workspace.params))
    with edited(workspace.params) as document:
        for name, entry in document[LISTINGS[DEVICE].models].items():
            overrides = overrides_of(str(name), entry)
            if not (before := _planned_recipe(workspace, str(name), overrides)):
                continue
            today = composer.compose(overrides, f"params.yaml, model '{name}'").model_dump(mode="json")
            pins = [
                (section, key, before[section][key])
                for section, keys in _NEW_DEFAULTS.items()
                for key in keys
                if before[section][key] != today[section][key]
            ]
            for section, key, value in pins:
                if isinstance(entry, list):
                    entry.append(f"{section}.{key}={as_value(value)}")
                else:
                    own = entry.get(section) or {}
                    entry[section] = {PRESET_KEY: own} if isinstance(own, str) else own
                    entry[section][key] = value
            if pins:
                on_progress(Progress("params.yaml", f"'{name}' now states the plain recipe that it had."))


def _planned_recipe(workspace: Workspace, model: str, overrides: tuple[str, ...]) -> dict[str, Any]:
    """Empty if the model has been edited since, and so is to be trained anyway."""
    for folder in workspace.built("config").glob(f"*/{model}"):
        plan = _old_plan(folder / "train.yaml")
        typed = tuple(_old_plan(folder / "circumstances.yaml").get("overrides", overrides))
        if plan and typed == overrides and plan["model"]["family"] in get_task(DEVICE).families:
            return logged_recipe(plan["recipe"])
    return {}


def _adopt_outputs(workspace: Workspace, on_progress: OnProgress) -> None:
    cache = Path(dvc.run(workspace.root, "cache", "dir").strip(), "files", "md5")
    _claim_published_files(workspace, cache, on_progress)
    for plan in workspace.built("config").glob("*/ingest.yaml"):
        _note_ingested(workspace, plan)
    for folder in workspace.built("train").glob("*/*/"):
        _copy_run(workspace, folder.parent.name, folder.name, cache)
    built = (*workspace.built("runs").glob("*/*/"), *workspace.private("training").glob("*/*/"))
    for folder in (*workspace.sweeps.glob("*/*/*/"), *workspace.earlier.glob("*/*/"), *built):
        is_shelf = folder.is_relative_to(workspace.private())
        _add_run_key(
            workspace, workspace.published(*folder.parts[-2:]) if is_shelf else RunFolders.inside(folder)
        )
    if read_params(workspace.params).data:
        configure(workspace, on_progress)
        finished = dict.fromkeys(node.address(workspace) for node in _finished_nodes(workspace))
        dvc.commit(workspace.root, ["configure", *finished])
        publish(workspace, on_progress)
    for name in ("last", "held", "captures", "outputs.json", "owner.json", "recordings.json", "told.txt"):
        remove(workspace.private(name))
    remove(workspace.built("train"))


def _claim_published_files(workspace: Workspace, cache: Path, on_progress: OnProgress) -> None:
    """Those that DVC has in its cache, or that a stage was seen to write. Any other is the user's."""
    root, seen = workspace.root, read_note(workspace.private("outputs.json"))
    listed = dict(
        pair for output in dvc.locked_outputs(root).items() for pair in _cached_files(cache, *output)
    )
    with publisher(workspace, on_progress) as published:
        for file in (file for folder in _PUBLISHED for file in files_under(root / folder) if file.is_file()):
            name = file.relative_to(root).as_posix()
            ours = listed.get(name), seen.get(ascii(name)[1:-1], {}).get("md5")
            if name == "survey/package.zip" or file_digest(file, "md5") in ours:
                copy_file(file, file)  # no longer a link into DVC's cache, nor a file that DVC remembers
                published.claim(file)


def _note_ingested(workspace: Workspace, plan_file: Path) -> None:
    name, plan = plan_file.parent.name, _old_plan(plan_file)
    folder, held = workspace.data_folders(name).ingest, workspace.private("held", name)
    if "code" not in plan:
        return
    listing = LISTINGS[plan.get("source", DEVICE)]
    if held.exists() and not listing.task.is_ingested(folder):
        remove(folder)
        folder.parent.mkdir(exist_ok=True)
        move(held, folder)
    # A fit of another capture may have planned newer recordings than were read.
    stage = dvc.locked_stages(workspace.root).get(f"ingest{listing.suffix}@{name}")
    is_read = not stage or file_digest(plan_file, "md5") in (dep.get("md5") for dep in stage["deps"])
    entry = CaptureEntry(parse(listing.task.signals, plan["signals"], name), {}, plan.get("source", DEVICE))
    files = plan["files"] if is_read else {"wet/unknown": "unknown"}
    first = read_note(workspace.private("captures", name, "capture.json")).get("first") or plan["files"]
    today = recordings.fresh_plan(name, entry, parse(IngestSettings, plan["ingest"], name), files)
    if listing.task.is_ingested(folder):
        recordings.write_ingested(workspace, recordings.Ingested(plan=today, first=first, is_adopted=True))


def _copy_run(workspace: Workspace, capture: str, model: str, cache: Path) -> None:
    """Into build/. The model comes from DVC's cache where it can, since the user may have changed theirs."""
    root, built, shelf = (
        workspace.root,
        workspace.run_folders(capture, model),
        workspace.published(capture, model),
    )
    if built.training.exists():
        return
    name = shelf.model.relative_to(root).as_posix()
    cached = dict(_cached_files(cache, name, dvc.locked_outputs(root).get(name, "")))
    sources = {root / path: cache / md5[:2] / md5[2:] for path, md5 in cached.items()}
    if not (sources and all(map(Path.exists, sources.values()))):
        sources = {file: file for file in files_under(shelf.model)}
    for file, source in sources.items():
        copy_file(source, built.model / file.relative_to(shelf.model))
    # Until they are made again, for the tables and the listening test.
    for folder in ("results", "exports"):
        for file in filter(Path.is_file, files_under(getattr(shelf, folder))):
            copy_file(file, getattr(built, folder) / file.relative_to(getattr(shelf, folder)))
    for target in (shelf.training, built.training):
        shutil.copytree(workspace.built("train", capture, model), target, dirs_exist_ok=True)


def _add_run_key(workspace: Workspace, folders: RunFolders) -> None:
    """Today's key, beside the old one, by which MLflow and listening tests go on knowing the run."""
    run = records.stored_run(folders)
    if "info" not in run or "inputs" in run or not (weights := records.weights_fingerprint(folders)):
        return
    info, key = run["info"], ""
    # What was not trained is scored again: an imported file with its own delay, and today's shipped weights.
    with suppress(AmpfitError, KeyError):
        task, settings = get_task(info.get("task", DEVICE)), logged_recipe(info["settings"])
        model = parse(task.families[settings["model"]["family"]], settings["model"], info["model"])
        recipe = parse(Recipe, {name: settings[name] for name in task.recipe_sections}, info["model"])
        files = task.model_files(model, recipe.training.warm_start, workspace.home)
        plan = plans.TrainPlan(
            capture=info["capture"],
            name=info["model"],
            model=model.model_dump(mode="json"),
            recipe=recipe,
            files={name: file_fingerprint(path) for name, path in files.items()},
            revisions=task.model_revisions(model, recipe),
        )
        is_untrained = settings["model"]["family"].startswith(("imported", "pretrained"))
        key = "" if is_untrained else plan.key(info["data_hash"])
    body = {name: value for name, value in run.items() if not name.startswith("format")}
    write_document(
        folders.training / "run.json", *records.RUN_FORMAT, body | {"inputs": key, "weights": weights}
    )


def _finished_nodes(workspace: Workspace) -> Iterator[Node]:
    """Each run that is what params.yaml asks for, after the data stages that made its data."""
    for capture, model in workspace.configured():
        folders, data_hash = workspace.run_folders(capture, model), records.data_hash(workspace, capture)
        info, record = records.stored_info(folders), recordings.read_ingested(workspace, capture)
        if not (info and record and info["data_hash"] == data_hash):
            continue
        listing, context = plans.listing_of(workspace, capture), workspace.plan("context", capture, model)
        wanted = plans.read_plan(context, plans.RunContext).capture
        had = parse(type(wanted), {name: info["settings"][name] for name in listing.task.sections}, capture)
        nodes = [Node(stage, (capture,)) for stage in listing.data_stages]
        is_whole = all(path.exists() for node in nodes[1:] for path in node.outputs(workspace))
        split = wanted.split.model_copy(update={"method": wanted.split.method.replace("auto", "contiguous")})
        if is_whole and (had.align, had.split) == (wanted.align, split):
            is_read = record.plan == plans.read_plan(workspace.plan("ingest", capture), plans.IngestPlan)
            yield from nodes if is_read else nodes[1:]
        plan = plans.read_plan(workspace.plan("train", capture, model), plans.TrainPlan)
        if records.is_trained(folders, plan.key(data_hash)):
            yield Node("train", (capture, model))


def _cached_files(cache: Path, output: str, md5: str) -> Iterator[tuple[str, str]]:
    """The path and MD5 of each file in an output folder, if DVC's cache has its listing."""
    if md5.endswith(".dir") and (listing := cache / md5[:2] / md5[2:]).exists():
        yield from ((f"{output}/{each['relpath']}", each["md5"]) for each in json.loads(listing.read_bytes()))


def _old_plan(path: Path) -> dict[str, Any]:
    with suppress(OSError, yaml.YAMLError):
        return dict(yaml.safe_load(path.read_bytes()) or {})
    return {}
