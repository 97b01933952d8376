"""Outcomes as plain sentences and tables. No significant difference is never worded as proof of none."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

from ampfit.listening.key import REAL
from ampfit.listening.statistics.outcomes import (
    ALPHA,
    CaptureOutcome,
    Discrimination,
    Identification,
    Mean,
    PackageOutcome,
    Proportion,
    Ratings,
    Results,
)
from ampfit.tables import text_table
from ampfit.text import counted

RATING_NAMES = {"quality": "Quality", "mushra": "MUSHRA", "abx": "ABX right"}
_ENOUGH_MODELS = 8

_WIDTH = 100


@dataclass(frozen=True)
class Table:
    title: str
    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Summary:
    sentences: tuple[str, ...]
    tables: tuple[Table, ...]


def capture_summary(outcome: CaptureOutcome) -> Summary:
    sentences, tables = [], []
    if outcome.simulated:
        sentences.append("The device that listeners heard as real is itself simulated.")
    if found := outcome.identification:
        sentences.append(_identification_sentence(found))
        rows = tuple((name, str(n), f"{n / found.found.total:.0%}") for name, n in found.picks.items())
        tables.append(Table("Taken for the real device", ("Clip", "Listeners", "Share"), rows))
    if noticed := outcome.noticed:
        sentences.append(f"{_out_of(noticed)} said that there was a noticeable difference.")
    for name, scale, ratings, digits in (
        ("Quality", "1 to 5", outcome.quality, 2),
        ("MUSHRA", "0 to 100", outcome.mushra, 1),
    ):
        if ratings:
            sentences += _rating_sentences(name, ratings, digits)
            tables += _rating_tables(name, scale, ratings, digits)
    if outcome.abx:
        sentences += [_abx_sentence(model, result) for model, result in outcome.abx.items()]
        tables.append(_abx_table(outcome.abx))
    return Summary(tuple(sentences), tuple(tables))


def package_summary(outcome: PackageOutcome) -> Summary:
    """What concerns all of a package's captures: screening, and how the ratings track the metrics."""
    sentences, tables = list(outcome.notes), []
    if outcome.screened_out:
        rows = tuple((exclusion.listener, exclusion.reason) for exclusion in outcome.screened_out)
        tables.append(Table("Screened out of MUSHRA (ITU-R BS.1534)", ("Listener", "Why"), rows))
    if outcome.correlations:
        tables.append(_correlation_table(outcome))
        most = max(correlation.models for correlation in outcome.correlations)
        if most < _ENOUGH_MODELS:
            sentences.append(f"With only {most} rated models, a correlation with a metric is a hint at best.")
    return Summary(tuple(sentences), tuple(tables))


def _identification_sentence(result: Identification) -> str:
    facts = f"{_out_of(result.found)} found the real device, where guessing gives {result.chance:.0%}."
    test = f"exact binomial test, one-sided {_p_is(result.p)}"
    if result.p < ALPHA:
        return f"{facts} That is better than chance ({test})."
    return (
        f"{facts} That is not significantly better than chance ({test}), which does not show that the clips "
        f"sound the same: the true share may be as high as {result.found.high:.0%}."
    )


def _rating_sentences(name: str, ratings: Ratings, digits: int) -> Iterator[str]:
    undecided = []
    for pair in ratings.comparisons:
        if pair.first != REAL:
            continue
        if pair.p_holm < ALPHA:
            gap = pair.difference.mean
            yield (
                f"{name}: {pair.second} was rated {abs(gap):.{digits}f} {'below' if gap > 0 else 'above'} "
                f"the real device (corrected {_p_is(pair.p_holm)})."
            )
        else:
            undecided.append(pair.second)
    if undecided:
        yield (
            f"{name}: the answers do not settle whether the real device rates differently from "
            f"{' or '.join(undecided)}. That does not show that they are equal."
        )


def _rating_tables(name: str, scale: str, ratings: Ratings, digits: int) -> Iterator[Table]:
    means = tuple((clip, *_mean_cells(mean, digits)) for clip, mean in ratings.means.items())
    yield Table(f"{name}, {scale}", ("Clip", "Listeners", "Mean", "95% interval"), means)
    pairs = tuple(
        (f"{pair.first} minus {pair.second}", *_mean_cells(pair.difference, digits), _p(pair.p_holm))
        for pair in ratings.comparisons
    )
    if pairs:
        yield Table(f"{name}, in pairs", ("Pair", "Listeners", "Mean", "95% interval", "Corrected p"), pairs)


def _abx_sentence(model: str, result: Discrimination) -> str:
    facts = f"{result.right.share:.0%} right, corrected one-sided {_p_is(result.p_holm)}"
    if result.p_holm < ALPHA:
        return f"ABX: {counted(result.listeners, 'listener')} told {model} from the real device ({facts})."
    if result.listeners > 1 and result.listeners_above_chance:
        return (
            f"ABX: {result.listeners_above_chance} of {result.listeners} listeners told {model} from the "
            f"real device, though the group as a whole was not significantly above chance ({facts})."
        )
    return (
        f"ABX: {model} was not told from the real device significantly more often than by chance ({facts}). "
        f"That does not show that they sound the same: the true share may be up to {result.right.high:.0%}."
    )


def _abx_table(results: dict[str, Discrimination]) -> Table:
    rows = tuple(
        (
            model,
            str(result.listeners),
            f"{result.right.count} of {result.right.total}",
            f"{result.right.low:.0%} to {result.right.high:.0%}",
            _p(result.p_holm),
            str(result.listeners_above_chance),
        )
        for model, result in results.items()
    )
    columns = ("Model", "Listeners", "Right", "95% interval", "Corrected p", "Beat chance alone")
    return Table("ABX against the real device", columns, rows)


def _correlation_table(outcome: PackageOutcome) -> Table:
    cells = {(c.metric, c.rating): f"{c.rho:+.2f} ({_p_is(c.p_holm)})" for c in outcome.correlations}
    ratings = list(dict.fromkeys(rating for _, rating in cells))
    metrics = dict.fromkeys(metric for metric, _ in cells)
    rows = tuple((metric, *(cells.get((metric, rating), "") for rating in ratings)) for metric in metrics)
    title = "How ratings track the metrics, over all captures (Spearman's rho, corrected p)"
    return Table(title, ("Metric", *(RATING_NAMES[rating] for rating in ratings)), rows)


def _mean_cells(mean: Mean, digits: int) -> tuple[str, str, str]:
    interval = "n/a" if mean.low is None else f"{mean.low:.{digits}f} to {mean.high:.{digits}f}"
    return str(mean.listeners), f"{mean.mean:.{digits}f}", interval


def _out_of(share: Proportion) -> str:
    interval = f"95% interval {share.low:.0%} to {share.high:.0%}"
    return f"{share.count} of {counted(share.total, 'listener')} ({share.share:.1%}; {interval})"


def _p(p: float) -> str:
    """Two figures, or three where two would round across the threshold."""
    return "< 0.0001" if p < 1e-4 else f"{p:#.{3 if abs(p - ALPHA) < 1e-3 else 2}g}"


def _p_is(p: float) -> str:
    return f"p {_p(p)}" if p < 1e-4 else f"p = {_p(p)}"


def results_text(results: Results) -> str:
    blocks = []
    for package in results.packages:
        ways = ", ".join(f"{source}: {number}" for source, number in package.listeners.items())
        listeners = counted(sum(package.listeners.values()), "listener")
        blocks.append(_underlined(f"Package {package.package}: {listeners} ({ways})", "="))
        sections = [(capture, capture_summary(outcome)) for capture, outcome in package.captures.items()]
        for title, summary in (*sections, ("All captures", package_summary(package))):
            if summary.sentences or summary.tables:
                blocks += [_underlined(title, "-"), *_blocks(summary)]
    return "\n\n".join(blocks)


def _blocks(summary: Summary) -> Iterator[str]:
    if summary.sentences:
        yield "\n".join(
            textwrap.fill(f"- {line}", _WIDTH, subsequent_indent="  ") for line in summary.sentences
        )
    for table in summary.tables:
        yield f"{table.title}\n{textwrap.indent(text_table(table.rows, table.columns), '  ')}"


def _underlined(title: str, mark: str) -> str:
    return f"{title}\n{mark * len(title)}"
