"""A result as text: a table for the terminal, and a summary for the scanner's log."""

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from streamer.outputs import headline
from streamer.outputs.experiments.functional import change_lines
from streamer.outputs.headline import printable
from streamer.outputs.table import ABSENT, table_columns, table_rows, target_of
from streamer.processing.result import Result

_STYLES = {"pass": "green", "warn": "yellow", "fail": "red"}
"""The verdict's colours, under the names that terminals know."""


def result_table(
    result: Result | Mapping[str, Any], truth: Mapping[str, float] | None = None
) -> Group:
    """Table, verdict, quality figures and warnings of a result or of its `result.json`.

    `truth` holds true ratios to tCr, which are set beside the fitted ones.
    """
    content = result.as_dict() if isinstance(result, Result) else result
    verdict = content["quality"]["verdict"]
    heading = Text.assemble(
        (f" {verdict.upper()} ", f"bold reverse {_STYLES[verdict]}"),
        printable(f" {content['chain']}: {headline.verdict_words(content)}"),
    )
    return Group(
        *([_metabolite_table(content, truth)] if content["metabolites"] else []),
        *(Text(printable(line)) for line in change_lines(content)),
        heading,
        *([Text(figures)] if (figures := _figures(content)) else []),
        *(Text(f"- {printable(warning)}") for warning in content["warnings"]),
        Text(headline.RESEARCH_ONLY, "dim"),
    )


def text_summary(result: Result | Mapping[str, Any]) -> str:
    """A few lines of plain text, without a newline at the end."""
    content = result.as_dict() if isinstance(result, Result) else result
    verdict, metabolites = content["quality"]["verdict"], content["metabolites"]
    lines = [f"{content['chain']}: {verdict.upper()}. {headline.verdict_words(content)}."]
    lines.append(_figures(content))
    rows = table_rows(metabolites, target=target_of(content))
    rows = [row for row in rows if row.is_sum or not row.is_weak]
    for column in table_columns(metabolites) if rows else ():
        cells = [f"{row.name} {' '.join(column.cell(row))}" for row in rows]
        lines.append(f"{column.heading.replace('/', 'Ratio to')}: {', '.join(cells)}")
    lines += [*change_lines(content), *content["warnings"], headline.RESEARCH_ONLY]
    # A scanner's log may not know Unicode.
    text = "\n".join(printable(line) for line in lines if line)
    return text.replace("±", "+-").replace(ABSENT, "-").replace("∞", "inf")


def _figures(content: Mapping[str, Any]) -> str:
    figures = headline.quality_figures(content)
    return "  ".join(f"{name} {value}." for name, value in figures if value != ABSENT)


def _metabolite_table(content: Mapping[str, Any], truth: Mapping[str, float] | None) -> Table:
    metabolites = content["metabolites"]
    columns = table_columns(metabolites)
    table = Table("Metabolite", box=box.SIMPLE_HEAD)
    comparison = ["true / tCr", "error"] if truth else []
    for heading in (*(column.heading for column in columns), "CRLB", *comparison):
        table.add_column(heading, justify="right")
    for row in table_rows(metabolites, target=target_of(content)):
        cells = ["  " * row.is_part + printable(row.name)]
        cells += [*(" ".join(column.cell(row)) for column in columns), row.percent]
        if truth:
            true, fitted = truth.get(row.name), metabolites[row.name]["ratio_to_tcr"]
            error = (
                100 * (fitted / true - 1)
                if true and fitted is not None and row.measurable
                else None
            )
            cells += [headline.figure(true, "{:.3f}"), headline.figure(error, "{:+.1f} %")]
        table.add_row(*map(Text, cells), style="bold" if row.is_sum else "dim" * row.is_weak)
    return table
