"""Charts of training, of error against cost, and of the capture's alignment."""

from collections.abc import Sequence

import numpy as np

from ampfit.evaluation.ranking import Ranking
from ampfit.report.charts import Chart, Dot, Trace, linear_axis, log_axis, model_tone
from ampfit.report.data import ModelReport

_MOST_CURVE_POINTS = 300


def learning_charts(models: Sequence[ModelReport]) -> list[Chart]:
    """None for models that were solved or imported, and so have no curve."""
    validation, training = [], []
    for index, model in enumerate(models):
        if len(model.curve) > 1:
            kept = np.unique(np.linspace(0, len(model.curve) - 1, _MOST_CURVE_POINTS).astype(int))
            points = [model.curve[at] for at in kept]
            steps, tone = [point.step for point in points], model_tone(index)
            validation.append(Trace(steps, [point.validation_esr for point in points], tone, model.name))
            training.append(Trace(steps, [point.train_loss for point in points], tone, model.name))
    if not validation:
        return []
    x = linear_axis("Training step", 0, max(float(np.max(trace.x)) for trace in validation))

    def chart(title: str, label: str, traces: list[Trace], note: str) -> Chart:
        return Chart(title, x, log_axis(label, [y for t in traces for y in np.ravel(t.y)]), traces, note=note)

    return [
        chart("Validation error", "ESR", validation, "If it is still falling at the end, train for longer."),
        chart("Training loss", "Loss", training, "What the optimiser saw. Models may use different losses."),
    ]


def pareto_chart(ranking: Ranking, tones: dict[str, str]) -> Chart | None:
    """Cost is the share of one core that playing takes."""
    dots = [
        Dot(100 / speed, error, tones[entry.row.model], entry.label, hollow=not entry.pareto)
        for entry in ranking.entries
        if (speed := entry.row.figure("times_real_time"))
        and (error := entry.row.figure("validation_esr")) is not None
    ]
    if not dots:
        return None
    baseline = ranking.shared_figure("baseline_validation_esr")
    x = log_axis("Cost of playing (% of one core)", [dot.x for dot in dots], margin=2)
    y = log_axis("Validation ESR", [*(dot.y for dot in dots), baseline or 0], margin=1.8)
    front = sorted((dot.x, dot.y) for dot in dots if not dot.hollow)
    costs, errors = np.repeat(front, 2, axis=0).T
    traces = [Trace([*costs, x.high], [y.high, *errors], "dry", "Pareto front")]
    if baseline:
        traces.append(Trace([x.low, x.high], [baseline] * 2, "device", "Best linear filter", "dashed"))
    note = "Lower left is better. A hollow dot is beaten on both counts by another model."
    return Chart("Error against cost", x, y, traces, dots, note=note)
