"""What the families that are built from several models share."""

from dataclasses import replace

import numpy as np

from ampfit.audio.parts import Part, Parts, Segment
from ampfit.models.engine import play
from ampfit.models.model import Model
from ampfit.training.job import Job


def played_through(model: Model, parts: Parts) -> Parts:
    """The capture as the next member in series sees it: the dry signal is `model`'s output. No test part."""

    def through(segment: Segment) -> Segment:
        output = play(model, np.concatenate([segment.lead_in, segment.dry]))
        return replace(segment, lead_in=output[: len(segment.lead_in)], dry=output[len(segment.lead_in) :])

    def whole(part: Part) -> Part:
        return tuple(through(segment) for segment in part)

    return Parts(parts.sample_rate, whole(parts.train), whole(parts.validation), ())


def member_job(job: Job, index: int = 0) -> Job:
    """The job for the model's network number `index`. It starts from that network of a warm start."""
    if job.warm_start is None or job.warm_start.spec.kind == "linear":  # which training refuses by name
        return job
    networks = _networks(job.warm_start)
    return replace(job, warm_start=networks[index] if index < len(networks) else None)


def _networks(model: Model) -> list[Model]:
    if model.spec.kind in ("wavenet", "recurrent"):
        return [model]
    return [network for member in model.members() for network in _networks(member)]
