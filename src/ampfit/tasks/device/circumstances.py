"""What a verdict needs to know of a run's recording and training. As metrics, MLflow has them too."""

from collections.abc import Mapping
from typing import Any

from ampfit.capture.checks.noise import best_esr
from ampfit.models.family import NetworkSpec, Spec
from ampfit.tasks.device.data import Prepared

_PROBES = ("silence", "hot_input", "aliasing")


def of_recording(data: Prepared) -> dict[str, float]:
    codes = {finding.code for finding in data.capture.findings if finding.severity == "warning"}
    metrics = {f"warning_{code}": 1.0 for code in sorted(codes)}
    if "noisy" in codes:
        metrics["noise_esr"] = best_esr(data.capture.takes, data.capture.sample_rate)
    if data.capture.repeatability_esr is not None:
        metrics["repeatability_esr"] = data.capture.repeatability_esr
    return metrics | {"training_audio_seconds": data.seconds["train"]}


def of_training(spec: Spec, settings: Mapping[str, Any], steps: float) -> dict[str, float]:
    """`settings` are the run's, as typed. Nothing for a model that took no steps."""
    networks = [each for each in spec.walk() if isinstance(each, NetworkSpec) and not each.controls()]
    standard = [network.defaults().steps for network in networks]
    if not (standard and steps):
        return {}
    training, loss = settings["training"], settings["loss"]
    has_own_budget = any(training.get(key) for key in ("steps", "epochs", "max_seconds"))
    metrics = {
        "training_effort": steps / max(standard) if has_own_budget else training["effort"],
        "training_teachers": training.get("teachers"),
        **{f"loss_{term}": loss.get(term) for term in _PROBES},
    }
    return {name: float(value) for name, value in metrics.items() if value}
