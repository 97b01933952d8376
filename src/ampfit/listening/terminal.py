"""An analysis as plain text."""

import textwrap
from collections.abc import Iterator

from ampfit.listening.outcomes import Results
from ampfit.listening.summary import Summary, Table, capture_summary, counted, package_summary

_WIDTH = 100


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
    yield from map(_table, summary.tables)


def _table(table: Table) -> str:
    rows = (table.columns, *table.rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("   ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
    return "\n".join((table.title, *(f"  {line}".rstrip() for line in lines)))


def _underlined(title: str, mark: str) -> str:
    return f"{title}\n{mark * len(title)}"
