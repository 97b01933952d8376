"""One model, or its sizes, in each format that holds it exactly. `ampfit.exporting` is the way in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ampfit.audio.parts import Parts, Segment
from ampfit.audio.signal import Samples
from ampfit.errors import FormatError
from ampfit.evaluation.matching import matched
from ampfit.evaluation.metrics import esr
from ampfit.formats import impulse_response, nam
from ampfit.formats.base import ExportJob, ModelFormat, Trial, UnsupportedModel, check_same
from ampfit.formats.listing import Skipped, Written
from ampfit.formats.load import FORMATS
from ampfit.formats.metadata import nam_metadata
from ampfit.models.engine import play
from ampfit.models.family import Affine, NetworkSpec, Weights, fold
from ampfit.models.linear import linear_model
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

NAM, IR = nam.FORMAT, impulse_response.FORMAT
NETWORK_FORMATS = tuple(entry for entry in FORMATS if entry is not IR)
_REMEDY = "`ampfit render` and `ampfit play` play it. For a player, train with model=linear or model=a2."
_HAS_OFFSET = f"An impulse response cannot hold this model's constant offset. {_REMEDY}"
_HYBRID_KEYS = "(In a hybrid, the network's keys are under model.network.)"
# On a synthesised guitar, the two sizes in published containers differ by an ESR of 0.01 to 0.1, and two
# published amplifiers by over 0.9.
_ALIKE_ESR, _LEVEL_ESR, _UNKNOWN_ESR = 0.2, 0.04, 0.05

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


@dataclass(frozen=True)
class _Chain:
    """A model as players hold it: one network and one impulse response, in series."""

    network: Model
    response: Model
    response_first: bool

    def play(self, dry: Samples, response: Model) -> Samples:
        """As two players would, one after the other. `response` may have another rate than the network."""
        rate = self.network.sample_rate
        # Silence comes first, so that the filter has settled on the network's idle offset.
        rest = len(response.weights["response"]) * rate // response.sample_rate + rate // 100
        signal = np.pad(dry, (rest, 0))
        for member in (response, self.network) if self.response_first else (self.network, response):
            signal = play(member, signal, rate)
        return signal[rest:]


def _as_chain(model: Model) -> _Chain:
    """A composite as a network and a filter without bias, which together play the same."""
    if model.spec.kind == "parallel":
        raise UnsupportedModel(
            f"This model adds up parts that run side by side, and no player does that. {_REMEDY}"
        )
    if len(model.members()) == 2:
        first, second = model.members()
        if isinstance(first.spec, NetworkSpec) and second.spec.kind == "linear":
            return _network_then_response(first.spec, first.weights, second)
        if first.spec.kind == "linear" and isinstance(second.spec, NetworkSpec):
            if first.weights["bias"].any():
                raise UnsupportedModel(_HAS_OFFSET)
            return _Chain(second, first, response_first=True)
    raise UnsupportedModel(
        f"Players hold one network and one impulse response, and this model has other parts. {_REMEDY}"
    )


def _network_then_response(spec: NetworkSpec, weights: Weights, linear: Model) -> _Chain:
    """The filter's bias moves into the network, and the skip path's gain into the filter.

    A WAV file has no bias, and players fix the sign or the level of a skip path.
    """
    bias, response = float(linear.weights["bias"][0]), linear.weights["response"]
    dc_gain = float(response.sum(dtype=np.float64))
    if bias and (abs(bias) > abs(dc_gain) or not spec.has_output_bias):
        raise UnsupportedModel(_HAS_OFFSET)
    gain = (spec.skip_gain if isinstance(spec, RecurrentSpec) else 0.0) or 1.0
    after = Affine(1 / gain, bias / dc_gain / gain if bias else 0.0)
    network = Model(*fold(spec, weights, Affine(), after), linear.sample_rate)
    return _Chain(
        network, linear_model(response * np.float32(gain), linear.sample_rate), response_first=False
    )


def write_composite(model: Model, job: ExportJob) -> list[Outcome]:
    """As a network's file and an impulse response, for two players in series."""
    try:
        chain = _as_chain(model)
    except UnsupportedModel as reason:
        return [Skipped(job.file(entry), str(reason)) for entry in FORMATS]
    wanted, play_chain, ir = play(model, job.audio), partial(chain.play, job.audio), job.file(IR)
    check_same(ir, wanted, play_chain(chain.response))
    place = "before" if chain.response_first else "after"
    own = {"name": f"{job.title} (with {ir})", "impulse_response": place}
    job = replace(job, extra_metadata={**job.extra_metadata, **own})
    outcomes = [
        replace(outcome, reason=f"{outcome.reason} {_HYBRID_KEYS}")
        if isinstance(outcome, Skipped)
        else outcome
        for outcome in write_formats(chain.network, job, NETWORK_FORMATS)
    ]
    if not any(isinstance(outcome, Written) for outcome in outcomes):
        return [*outcomes, Skipped(ir, "It is only a part of the model, and no format holds the network.")]
    response = impulse_response.write_response(chain.response, job, wanted, play_chain)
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
    for document, (model, error) in zip(documents, members, strict=True):
        document["metadata"] = nam_metadata(model, job.title, job.gear, error) | dict(job.extra_metadata)
    container = nam.container_document(documents)
    trials = [Trial(model, (index + 0.5) / len(members)) for index, (model, _) in enumerate(members)]
    difference = job.write_json(NAM, container, trials)
    slim = f"It holds {len(members)} sizes. The plugin starts on the smallest: turn Slim up for the largest."
    if all(esrs):
        slim += f" Their validation ESRs are {' and '.join(f'{error:.3g}' for _, error in members)}."
    return nam.written(job.file(NAM), container, difference, slim)


def check_alike(sizes: Sequence[Model], esrs: Sequence[float | None], job: ExportJob) -> None:
    """Refuse models that differ by more than their own errors on validation, `esrs`, can explain."""
    members = sorted(zip(sizes, esrs, strict=True), key=lambda member: member[0].weight_count)
    *others, (largest, largest_esr) = members
    wanted = _without_dc(play(largest, job.audio))
    parts = Parts(largest.sample_rate, (Segment("test", job.audio, wanted),), (), ())
    for model, own_esr in others:
        played = _without_dc(play(model, job.audio))
        difference = esr(wanted, played)
        # A weakly trained model lacks detail, but no change of its level brings it much closer.
        from_level = difference - esr(wanted, played * (wanted @ played / (played @ played + 1e-20)))
        errors = sum(_UNKNOWN_ESR if each is None else each for each in (own_esr, largest_esr))
        if difference < min(_ALIKE_ESR + 3 * errors, 1) and from_level < _LEVEL_ESR + errors / 4:
            continue
        # Two trainers may have aligned one recording in different ways.
        in_time = _without_dc(play(matched(model, parts), job.audio))
        if not esr(wanted, in_time) < min(_ALIKE_ESR, difference / 2):
            raise FormatError(
                f"The models do not sound alike (the ESR between two of them is {difference:.2g}), so "
                "they are not sizes of one capture. Export each by itself, or train both sizes on one "
                "recording with model=a2_container."
            )


def _without_dc(signal: Samples) -> Samples:
    centred: Samples = signal - signal.mean()
    return centred
