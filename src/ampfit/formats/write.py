"""One model, or its sizes, in each format that holds it exactly. `ampfit.exporting` is the way in."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from ampfit.errors import FormatError
from ampfit.formats import impulse_response, nam
from ampfit.formats.base import ExportJob, ModelFormat, Trial, UnsupportedModel, check_same
from ampfit.formats.chain import as_chain
from ampfit.formats.listing import Skipped, Written
from ampfit.formats.metadata import nam_metadata
from ampfit.formats.table import FORMATS
from ampfit.models.engine import play
from ampfit.models.model import Model

NAM, IR = nam.FORMAT, impulse_response.FORMAT
NETWORK_FORMATS = tuple(entry for entry in FORMATS if entry is not IR)
_HYBRID_KEYS = "(In a hybrid, the network's keys are under model.network.)"

Outcome = Written | Skipped


def write_formats(model: Model, job: ExportJob, formats: Iterable[ModelFormat] = FORMATS) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for entry in formats:
        try:
            outcomes.append(entry.write(model, job))
        except UnsupportedModel as reason:
            outcomes.append(Skipped(job.file(entry), str(reason)))
    # The first file is the one to recommend, and far more players take a filter as a WAV than as a network.
    return sorted(outcomes, key=lambda outcome: isinstance(outcome, Skipped) or outcome.file != job.file(IR))


def write_composite(model: Model, job: ExportJob) -> list[Outcome]:
    """As a network's file and an impulse response, for two players in series."""
    try:
        chain = as_chain(model)
    except UnsupportedModel as reason:
        return [Skipped(job.file(entry), str(reason)) for entry in FORMATS]
    wanted, hear, ir = play(model, job.audio), partial(chain.play, job.audio), job.file(IR)
    check_same(ir, wanted, hear(chain.response))
    place = "before" if chain.response_first else "after"
    job = replace(job, extra_metadata={"name": f"{job.title} (with {ir})", "impulse_response": place})
    outcomes = [
        replace(outcome, reason=f"{outcome.reason} {_HYBRID_KEYS}")
        if isinstance(outcome, Skipped)
        else outcome
        for outcome in write_formats(chain.network, job, NETWORK_FORMATS)
    ]
    if not any(isinstance(outcome, Written) for outcome in outcomes):
        return [*outcomes, Skipped(ir, "It is only a part of the model, and no format holds the network.")]
    response = impulse_response.write_response(chain.response, job, wanted, hear)
    note = f"Only a part of the model: play {ir} {place} the network."
    return [
        replace(outcome, note=f"{note} {outcome.note}".strip()) if isinstance(outcome, Written) else outcome
        for outcome in (*outcomes, response)
    ]


def write_container(sizes: Sequence[Model], esrs: Sequence[float | None], job: ExportJob) -> Written:
    """Sizes of one capture, such as `a2` and `a2_lite`, as one `.nam` file. `esrs` are on validation."""
    members = sorted(zip(sizes, esrs, strict=True), key=lambda member: member[0].weight_count)
    try:
        documents = [nam.nam_document(model) for model, _ in members]
    except UnsupportedModel as reason:
        raise FormatError(f"{job.title}: one of the models does not fit a .nam file. {reason}") from None
    for document, (model, esr) in zip(documents, members, strict=True):
        document["metadata"] = nam_metadata(model, job.title, job.gear, esr)
    container = nam.container_document(documents)
    trials = [Trial(model, (index + 0.5) / len(members)) for index, (model, _) in enumerate(members)]
    difference = job.write_json(NAM, container, trials)
    slim = f"It holds {len(members)} sizes. The plugin starts on the smallest: turn Slim up for the largest."
    if all(esrs):
        slim += f" Their validation ESRs are {' and '.join(f'{esr:.3g}' for _, esr in members)}."
    return nam.written(job.file(NAM), container, difference, slim)
