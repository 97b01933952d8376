"""A run's model as MLflow knows models: logged beside its metrics, and registered under an alias."""

import hashlib
import json
import platform
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import yaml

from ampfit.config.knobs import Knob
from ampfit.errors import ConfigError, FormatError
from ampfit.models.model import load_model
from ampfit.tracking.info import tag
from ampfit.tracking.store import TrackingError, connect, result_metrics, run_artifacts, using_mlflow
from ampfit.version import __version__

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import LoggedModel, Run

# Both are written into users' stores, so neither may ever change. `runs:/RUN_ID/model` finds the name.
LOADER, NAME = "ampfit.pyfunc", "model"
MODEL_ID, DIGEST = tag("model_id"), tag("files.model")
ORIGIN_TAGS = ("mlflow.user", "mlflow.source.")


class NoLoggedModels(TrackingError):
    """A server that takes runs but no logged models: MLflow 2, and some hosted services."""


@contextmanager
def _logged_model_calls() -> Iterator[None]:
    from mlflow.exceptions import MlflowException

    try:
        yield
    except MlflowException as error:
        # MLflow's client drops the body of an answer with status 500, so only the status is known.
        signs = ("unsupported endpoint", "too many 500 error responses")
        if error.error_code != "ENDPOINT_NOT_FOUND" and not any(sign in str(error).lower() for sign in signs):
            raise
        raise NoLoggedModels(
            "The MLflow server has no logged models, so nothing can be registered there. Use MLflow 3."
        ) from error


def files_digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def folder_digest(folder: Path) -> str:
    return files_digest(sorted(path for path in folder.rglob("[!.]*") if path.is_file()))


def metric_links(run: "Run", model_id: str | None) -> dict[str, str]:
    """What ties one of the run's metrics to its model and its data set."""
    links = {"model_id": model_id} if model_id else {}
    if links and run.inputs and run.inputs.dataset_inputs:
        dataset = run.inputs.dataset_inputs[0].dataset
        links |= {"dataset_name": dataset.name, "dataset_digest": dataset.digest}
    return links


@_logged_model_calls()
def log_folder(client: "MlflowClient", run: "Run", folder: Path) -> "LoggedModel":
    """Make `folder` the run's logged model, or finish doing so after a kill."""
    from mlflow.entities import LoggedModelOutput, Metric

    run_id, digest = run.info.run_id, folder_digest(folder)
    model = _logged(client, run, digest) or client.create_logged_model(
        run.info.experiment_id,
        NAME,
        run_id,
        tags={DIGEST: digest} | {k: v for k, v in run.data.tags.items() if k.startswith(ORIGIN_TAGS)},
        params=run.data.params,
    )
    with TemporaryDirectory() as temporary:
        package = Path(shutil.copytree(folder, Path(temporary) / NAME, copy_function=shutil.copyfile))
        _describe(package, run_id, model.model_id)
        client.log_model_artifacts(model.model_id, str(package))
    # Each keeps its timestamp, so that MLflow links it to the model without repeating it in the run.
    unlinked = result_metrics(run.data.metrics).keys() - {metric.key for metric in model.metrics or ()}
    metrics = [
        Metric(metric.key, metric.value, metric.timestamp, metric.step, **metric_links(run, model.model_id))
        for metric in run.data.to_proto().metrics
        if metric.key in unlinked
    ]
    client.log_batch(run_id, metrics=metrics)
    outputs = run.outputs.model_outputs if run.outputs else ()
    if all(output.model_id != model.model_id for output in outputs):
        client.log_outputs(run_id, [LoggedModelOutput(model.model_id, step=0)])
    model = client.finalize_logged_model(model.model_id, "READY")
    client.set_tag(run_id, MODEL_ID, model.model_id)
    client.set_tag(run_id, DIGEST, digest)
    return model


def check_alias(name: str, alias: str) -> None:
    """Refuse what MLflow would, and what it would accept but could not read back from a URI."""
    if not re.fullmatch(r"\w([\w .+-]{0,198}[\w.+-])?", name):
        raise ConfigError(
            f"'{name}' cannot name a registered model. Use up to 200 letters, digits, spaces and _ . + -, "
            "and begin with a letter or digit."
        )
    if not re.fullmatch(r"[\w-]{1,200}", alias):
        raise ConfigError(f"'{alias}' cannot be an alias. Use up to 200 letters, digits, _ and -.")
    if re.fullmatch(r"latest|v\d+", alias, re.IGNORECASE):
        raise ConfigError(f"MLflow keeps the alias '{alias}' for itself. Choose another, such as 'champion'.")


def register(home: Path, run_id: str, name: str, alias: str) -> str:
    """Point `alias` at the run's model, as a version of the registered model `name`. Returns its URI."""
    from mlflow.exceptions import MlflowException

    check_alias(name, alias)
    with using_mlflow(home):
        client = connect(home)
        model = _model_of(client, run_id)
        try:
            client.create_registered_model(name)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise
        client.set_registered_model_alias(name, alias, _version(client, model, name))
    return f"models:/{name}@{alias}"


@_logged_model_calls()
def _logged(client: "MlflowClient", run: "Run", digest: str | None) -> "LoggedModel | None":
    """The run's newest model, which is the one that `runs:/` loads, if it has these files."""
    models = client.search_logged_models([run.info.experiment_id], f"source_run_id = '{run.info.run_id}'")
    return next((model for model in models[:1] if digest and model.tags.get(DIGEST) == digest), None)


def _model_of(client: "MlflowClient", run_id: str) -> "LoggedModel":
    """A run that was logged before there were logged models has the files among its artefacts."""
    from mlflow.exceptions import MlflowException

    try:
        run = client.get_run(run_id)
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            raise
        raise ConfigError(f"MLflow has no run '{run_id}'. `ampfit compare` lists the runs.") from None
    if model := _logged(client, run, run.data.tags.get(DIGEST)):
        return model
    artifacts = run_artifacts(client, run)
    if not artifacts.list_artifacts(NAME):
        raise TrackingError(f"Run {run_id[:8]} has no model in MLflow. Choose another, or train it again.")
    with TemporaryDirectory() as folder:
        return log_folder(client, run, Path(artifacts.download_artifacts(NAME, folder)))


def _version(client: "MlflowClient", model: "LoggedModel", name: str) -> str:
    # The source is not `models:/ID`, which MLflow would look up in the current folder's store.
    source, run_id = model.artifact_location, model.source_run_id
    versions = client.search_model_versions(f"run_id = '{run_id}'")
    version = next((one for one in versions if (one.name, one.source) == (name, source)), None)
    version = version or client.create_model_version(name, source, run_id, model_id=model.model_id)
    # The UI finds a logged model's versions in this tag, which only a server sets by itself.
    listed = json.loads(client.get_logged_model(model.model_id).tags.get("mlflow.modelVersions", "[]"))
    if (name, str(version.version)) not in [(one["name"], str(one["version"])) for one in listed]:
        listed.append({"name": name, "version": int(version.version)})
        client.set_logged_model_tags(model.model_id, {"mlflow.modelVersions": json.dumps(listed)})
    return str(version.version)


def param_name(knob: Knob) -> str:
    return "knob_sample_rate" if knob.name == "sample_rate" else knob.name


def _knobs(package: Path) -> tuple[Knob, ...]:
    try:
        return load_model(package).knobs
    except FormatError:  # a model of songs, or one that holds code
        return ()


def _describe(package: Path, run_id: str, model_id: str) -> None:
    """Add MLflow's files beside the model's own, so that a download is still an ampfit model folder.

    `mlflow.pyfunc.save_model` would move the model's files, and copy in the current folder's uv project.
    """
    from mlflow.models import Model, ModelSignature
    from mlflow.types import ParamSchema, ParamSpec

    python, requirement = platform.python_version(), f"ampfit>={__version__}"
    # No input schema: MLflow would then refuse float64, lists and all but one number of dimensions.
    knobs = [
        ParamSpec(param_name(k), "string" if k.positions or k.words or k.clock else "double", None)
        for k in _knobs(package)
    ]
    signature = ModelSignature(params=ParamSchema([ParamSpec("sample_rate", "long", 0), *knobs]))
    description = Model(run_id=run_id, model_id=model_id, signature=signature).add_flavor(
        "python_function",
        loader_module=LOADER,
        python_version=python,
        env={"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
        config={"trust_code": False},
    )
    description.save(str(package / "MLmodel"))
    conda = [f"python={python}", "pip", {"pip": [requirement]}]
    texts = {
        "requirements.txt": f"{requirement}\n",
        "conda.yaml": yaml.safe_dump({"name": "ampfit", "channels": ["conda-forge"], "dependencies": conda}),
        "python_env.yaml": yaml.safe_dump(
            {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
        ),
    }
    for name, text in texts.items():
        (package / name).write_text(text, encoding="utf-8")
