"""The report: one HTML file that holds everything it shows and asks the network for nothing."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import jinja2

from ampfit.audio.parts import joined_dry, joined_wet
from ampfit.config.knobs import described
from ampfit.evaluation.ranking import Row, rank
from ampfit.files import write_text
from ampfit.report import wording
from ampfit.report.charts import Chart, linear_axis, model_tone
from ampfit.report.data import ReportData
from ampfit.report.knobs.curves import section_charts
from ampfit.report.knobs.settings import knob_section
from ampfit.report.layouts import DEVICE_LAYOUT, choice, columns
from ampfit.report.opening import alignment_chart, capture_facts, findings, gear_name, opening
from ampfit.report.player import Excerpt, cut_excerpt, knob_excerpt
from ampfit.report.plots import (
    SPECTROGRAM_RANGE_DB,
    amplitude_axis,
    envelope,
    learning_charts,
    pareto_chart,
    spectrograms,
    spectrum_charts,
    waveforms,
)
from ampfit.report.slices import behaviour_table, metric_table, slice_tables
from ampfit.version import __version__

_CURVE_NOTE = "By default a curve ends at 60% of the steps. The rest also learn from the validation part."


def templates(*packages: str) -> jinja2.Environment:
    """The report's templates, and those of other `packages` that build on them."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in (*packages, "ampfit.report")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["choice"] = choice
    return environment


def write_report(data: ReportData, folder: Path) -> None:
    """Write `folder`/index.html. `data` holds at least one model."""
    write_page("report.html", _context(data), folder)


def write_page(template: str, context: Mapping[str, object], folder: Path, *packages: str) -> None:
    environment = templates(*packages)
    environment.filters.update(significant=wording.significant, speed=wording.speed)
    write_text(folder / "index.html", environment.get_template(template).render(context, version=__version__))


def _context(data: ReportData) -> Mapping[str, object]:
    untested = data.models[0].evaluation.details.get("untested", "")
    (ranking,) = rank(
        Row(
            data.name,
            m.name,
            "",
            m.evaluation.metrics,
            overrides=m.overrides,
            untested=untested,
            workspace="",
        )
        for m in data.models
    )
    by_name = {model.name: model for model in data.models}
    models = [by_name[entry.row.model] for entry in sorted(ranking.entries, key=lambda e: not e.recommended)]
    tones = {model.name: model_tone(index) for index, model in enumerate(models)}
    rate, dry, wet = data.parts.sample_rate, joined_dry(data.parts.test), joined_wet(data.parts.test)
    knobs = data.parts.knobs
    excerpt = knob_excerpt(data.parts, models) if knobs else cut_excerpt(dry, wet, models, rate)
    if len(models) == 1:  # the preset's name is needed only to tell models apart
        excerpt = replace(excerpt, tracks=[*excerpt.tracks[:2], replace(excerpt.tracks[2], name=data.name)])
    inside = {model.name: model.evaluation.details.get("sections", []) for model in models}
    return {
        "data": data,
        "gear_name": gear_name(data.gear),
        "opening": opening(
            models, ranking, sum(len(s.dry) / s.repeats for s in data.parts.test) / rate, knobs
        ),
        "ranking": ranking,
        "columns": columns(DEVICE_LAYOUT, [ranking]),
        "baseline": wording.baseline(ranking),
        "match_notes": wording.match_notes(ranking),
        "tones": tones,
        "pareto": pareto_chart(ranking, tones),
        "metric_table": metric_table(models),
        "behaviour_table": behaviour_table(models),
        "fault_notes": wording.fault_notes(ranking),
        "excerpt": excerpt,
        "timeline": timeline(excerpt),
        "waveforms": waveforms(wet, models, rate, data.parts.test, knobs),
        "knobs": knob_section(knobs, models) if knobs else None,
        "tried_settings": [*map(described, models[0].evaluation.details.get("tried_settings", []))],
        "inside": {name: section_charts(each, knobs) for name, each in inside.items() if each},
        "slice_tables": slice_tables(models),
        "spectra": spectrum_charts(dry, wet, models, rate),
        "spectrograms": spectrograms(excerpt),
        "spectrogram_range_db": SPECTROGRAM_RANGE_DB,
        "learning": learning_charts([(model.name, model.curve) for model in models], note=_CURVE_NOTE),
        "alignment": alignment_chart(data.capture),
        "facts": capture_facts(data),
        "findings": findings(data),
    }


def timeline(excerpt: Excerpt) -> Chart:
    """Of the first track: a dry signal shows the notes, which distortion flattens."""
    dry = excerpt.tracks[0].samples
    time = linear_axis("", 0, excerpt.seconds)
    return Chart("", time, amplitude_axis(dry), [envelope(dry, excerpt.sample_rate, "dry")])
