"""The `hybrid` family: a network and a long FIR filter in series, started from the linear fit.

`network_first` suits an amplifier and its cabinet. It alternates: the network learns what the filter must
be fed, then least squares fits the filter to what the network gives. `filter_first` suits a pickup, where
the filter does most of the work and the network corrects its output.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ampfit.analysis.fir import colour, deconvolved
from ampfit.audio.parts import Part, Parts
from ampfit.audio.signal import Samples
from ampfit.config.training import Recipe
from ampfit.evaluation.metrics import energy
from ampfit.models.composite import HybridSettings, combine
from ampfit.models.linear import linear_model
from ampfit.models.model import Model
from ampfit.training.batches import evenly_spread, tile
from ampfit.training.families.composite import played_through
from ampfit.training.families.linear import fit_response, restore_spectrum
from ampfit.training.job import CurvePoint, Job, Trained
from ampfit.training.network import train_network
from ampfit.training.validation import validation_esr

_ROUND_SHARES = (0.3, 0.7)  # of the training budget
_EXCERPTS, _EXCERPT_SECONDS = 8, 2  # of the validation part, which score the network while it trains
_MOVED_DB = 6.0  # playing style and the guitar's angle account for less


@dataclass(frozen=True)
class _Candidate:
    response: Samples
    network: Model | None = None


class _Rounds:
    """Joins the rounds' curves into one."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.used: dict[str, object] = {}
        self.curve: list[CurvePoint] = []
        self.steps, self.seconds, self.backend = 0, 0.0, ""

    def on_point(self, point: CurvePoint) -> None:
        self.curve.append(replace(point, step=self.steps + point.step, seconds=self.seconds + point.seconds))
        if self._job.on_point:
            self._job.on_point(self.curve[-1])

    def add(self, trained: Trained) -> Model:
        self.steps, self.seconds = self.steps + trained.steps, self.seconds + trained.seconds
        self.backend, self.used = trained.backend, trained.used | self.used | {"training.steps": self.steps}
        return trained.model

    def fit_response(self, parts: Parts, taps: int | None) -> Samples:
        began = time.perf_counter()
        response = fit_response(parts, taps, self._job.label)
        self.seconds += time.perf_counter() - began
        return response


def fit_hybrid(parts: Parts, settings: HybridSettings, recipe: Recipe, job: Job) -> Trained:
    """Keeps whatever did best on the validation part, which may be the linear fit alone.

    That part also chooses the filter, after the network has trained, so the network never learns from it.
    """
    rounds, recipe = _Rounds(job), recipe.changed("training", learn_validation=0.0)
    linear = _Candidate(rounds.fit_response(parts, settings.taps))
    train = _network_first if settings.order == "network_first" else _filter_first
    network_job = replace(job.for_member(), on_point=rounds.on_point)
    candidates = [linear, *train(parts, settings, recipe, network_job, linear.response, rounds)]

    build = partial(_assemble, settings.order, parts.sample_rate)
    scores = [validation_esr(build(each.network, each.response), parts) for each in candidates]
    best, esr = candidates[int(np.nanargmin(scores))], float(np.nanmin(scores))
    if best is linear:
        job.say(f"the network did not help. Keeping the filter alone, at validation ESR {esr:.3g}.")
    else:
        job.say(f"validation ESR {esr:.3g}, against {scores[0]:.3g} for a filter alone.")
    model = build(best.network, best.response)
    if settings.restore_spectrum:
        model = restore_spectrum(best.response, partial(build, best.network), parts, job)
        esr = validation_esr(model, parts)
    return Trained(
        model, model, tuple(rounds.curve), esr, rounds.steps, rounds.seconds, rounds.backend, rounds.used
    )


def _assemble(order: str, sample_rate: int, network: Model | None, response: Samples) -> Model:
    linear = linear_model(response, sample_rate)
    if network is None:
        return linear
    members = (network, linear) if order == "network_first" else (linear, network)
    return combine("series", *members)


def _filter_first(
    parts: Parts, settings: HybridSettings, recipe: Recipe, job: Job, response: Samples, rounds: _Rounds
) -> Iterator[_Candidate]:
    filtered = played_through(linear_model(response, parts.sample_rate), parts)
    if settings.even_takes:
        filtered = with_even_takes(filtered, job)
    yield _Candidate(response, rounds.add(train_network(filtered, settings.network, recipe, job)))


def _network_first(
    parts: Parts, settings: HybridSettings, recipe: Recipe, job: Job, response: Samples, rounds: _Rounds
) -> Iterator[_Candidate]:
    excerpts = replace(parts, validation=_excerpts(parts.validation, _EXCERPT_SECONDS * parts.sample_rate))
    network = job.warm_start
    if network:  # it was trained for another filter than the linear fit
        response = rounds.fit_response(played_through(network, parts), settings.taps)
    for number, share in enumerate(_ROUND_SHARES, 1):
        start = sum(_ROUND_SHARES[: number - 1])
        phase = job.phase(start, start + share, f"round {number} of {len(_ROUND_SHARES)}")
        trained = train_network(
            _before_filter(parts, response),
            settings.network,
            recipe.shortened(share),
            replace(phase, warm_start=network),
            emphasis=colour(response),
            validate=partial(_esr_through, response, excerpts),
        )
        network = rounds.add(trained)
        response = rounds.fit_response(played_through(network, parts), settings.taps)
        yield _Candidate(response, network)


def _esr_through(response: Samples, parts: Parts, network: Model) -> float:
    return validation_esr(_assemble("network_first", parts.sample_rate, network, response), parts)


def _before_filter(parts: Parts, response: Samples) -> Parts:
    return parts.for_training(lambda segment: replace(segment, wet=deconvolved(segment.wet, response)))


def _excerpts(part: Part, length: int) -> Part:
    places = evenly_spread(tile(part, length), _EXCERPTS).tolist()
    return tuple(part[index].excerpt(start, start + size, length // 2) for index, start, size in places)


def with_even_takes(parts: Parts, job: Job) -> Parts:
    """Undo a level knob that moved between takes. `dry` must already be an estimate of `wet`.

    Otherwise a network learns to recognise the loud take by its notes, and plays those notes too loudly.
    The levels are measured on the training part alone.
    """
    energies: dict[str, list[tuple[float, float]]] = {}
    for segment in parts.train:
        energies.setdefault(segment.take, []).append((energy(segment.wet), energy(segment.dry)))
    totals = {take: np.sum(pairs, axis=0) for take, pairs in energies.items()}
    levels_db = {take: 10 * np.log10(wet / dry) for take, (wet, dry) in totals.items() if wet and dry}
    usual_db = min(levels_db.values(), key=lambda db: sum(abs(db - other) for other in levels_db.values()))
    gains = {}
    for take, db in levels_db.items():
        if abs(db - usual_db) > _MOVED_DB:
            job.say(f"take '{take}' is {db - usual_db:+.0f} dB from the others. Evening it out to train.")
            gains[take] = float(10 ** ((usual_db - db) / 20))

    return parts.for_training(lambda s: replace(s, wet=s.wet * gains[s.take]) if s.take in gains else s)
