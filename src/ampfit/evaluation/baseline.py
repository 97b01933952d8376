"""The best linear filter: the score that a network must beat to be worth its cost."""

from ampfit.analysis.fir import fit_best_fir
from ampfit.audio.parts import Part, Parts, joined_wet
from ampfit.evaluation.metrics import esr
from ampfit.models.engine import play_part
from ampfit.models.linear import linear_model


def linear_baseline(parts: Parts) -> dict[str, float]:
    """The keys start with `baseline_`, to be merged into the metrics of every model of the capture."""
    response = fit_best_fir(parts.train, parts.validation, parts.sample_rate)
    model = linear_model(response, parts.sample_rate)

    def score(part: Part) -> float:
        return esr(joined_wet(part), play_part(model, part, parts.sample_rate))

    return {
        "baseline_esr": score(parts.test),
        "baseline_validation_esr": score(parts.validation),
        "baseline_taps": len(response),
    }
