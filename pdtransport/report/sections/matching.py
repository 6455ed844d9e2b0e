"""The matching table: a published table as its paper printed it, beside the trial."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.baseline import MISSING
from pdtransport.analysis.diagnostics.matching import MatchingRow, matching_rows
from pdtransport.report import numbers, prose
from pdtransport.report.prose import capital
from pdtransport.report.render.document import INDENT, Table

_PRINTED_DIGITS = 5  # a number with more was computed, and not copied from a paper


def matching_table(analysis: Analysis, headers: Sequence[str], arms: bool, note: str) -> Table:
    """Each published row, with the trial's figures before and after weighting, and its use.

    ``headers`` name the trial, any arms, the table and any weighted trial. The arms are shown only
    if ``arms``. ``note`` is what every Table 1 says below it.
    """
    weighted = analysis.weights is not None
    published = len(headers) - 1 - weighted
    shown = [i for i in range(len(headers)) if arms or not 0 < i < published]
    use = "Adjusted\nfor" if analysis.request.uses_outcome_model else "Matched"
    last = ["SMD\nbefore", *(["SMD\nafter"] if weighted else []), use]
    listed = matching_rows(analysis)
    rows = []
    for label, row in _labelled(analysis, listed):
        cells = [""] * (len(shown) + len(last))
        if row is not None:
            figures = _figures(row, published)
            cells = [figures[i] for i in shown] + [numbers.smd(smd) for smd in row.smds]
            cells.append(_use(analysis, row, published))
        rows.append([label, *cells])
    if weighted and not analysis.request.uses_weights:
        note += " The weights only show the overlap: the estimate does not use them."
    if any(row.statistic == "median" for row in listed):
        note += " A median's SMD is that of the share above the published median."
    if any(row.statistic == "missing" for row in listed):
        note += " Where values are missing, the other figures are of those who have one."
    columns = ["", *(headers[i] for i in shown), *last]
    return Table(columns, rows, 1, "Baseline characteristics", note)


def side_by_side(analyses: Mapping[str, Analysis]) -> Table | None:
    """One trial and one published table, with a column for each named set of weights.

    None unless the analyses are all of the same people against the same table.
    """
    if not all(analysis.study.target.stated for analysis in analyses.values()):
        return None
    each = {name: matching_rows(analysis) for name, analysis in analyses.items()}
    first, listed = next(iter(analyses.values())), next(iter(each.values()))

    def unweighted(
        analysis: Analysis, rows: Sequence[MatchingRow]
    ) -> list[tuple[object, str, str]]:
        published = -1 - (analysis.weights is not None)
        figures = (_figures(row, published) for row in rows)
        return [
            ((row.name, row.statistic, row.level), cells[0], cells[published])
            for row, cells in zip(rows, figures, strict=True)
        ]

    shared = unweighted(first, listed)
    if any(unweighted(analyses[name], rows) != shared for name, rows in each.items()):
        return None
    weighted = [name for name, analysis in analyses.items() if analysis.request.uses_weights]
    places = iter(range(len(listed)))
    rows = []
    for label, row in _labelled(first, listed):
        cells = [""] * (2 + len(weighted))
        if row is not None:
            i = next(places)
            cells = [*shared[i][1:], *(_starred(each[name][i]) for name in weighted)]
        rows.append([label, *cells])
    ours = capital(first.names.column("trial", "our trial"))
    n = first.request.population.n
    headers = [
        "",
        f"{ours}\n(n = {first.study.people(first.study.rows.observed):,})",
        "Published" + (f"\n(n = {n:,})" if n else ""),
        *(f"{name}\n(ESS = {analyses[name].sizes().ess[0]:,.0f})" for name in weighted),
    ]
    note = "A scenario's column is our trial after weighting. * Not matched. "
    return Table(headers, rows, 1, "Baseline characteristics", note + "ESS: effective sample size.")


def _starred(row: MatchingRow) -> str:
    """A row's figure after weighting, with a star on a published number that was not matched."""
    cell = _figures(row, -2)[-1]
    if np.isnan(row.values[-2]) or not cell:
        return cell
    if not row.matched:
        return cell + "*"
    return cell if row.sd_matched or np.isnan(row.sds[-2]) else f"{cell[:-1]}*)"


def _labelled(
    analysis: Analysis, rows: Sequence[MatchingRow]
) -> Iterator[tuple[str, MatchingRow | None]]:
    """Each row under its label. The heading of a category has no row."""
    names = analysis.names
    headed = set()
    for row in rows:
        name = prose.term(analysis, row.name)
        if row.statistic == "missing":
            yield f"{INDENT}{names.level(row.name, MISSING)}, %", row
        elif row.level is not None:
            if row.name not in headed:
                headed.add(row.name)
                yield f"{name}, %", None
            yield INDENT + names.level(row.name, row.level), row
        elif row.statistic == "share":
            yield f"{prose.share_of_ones(analysis, row.name)}, %", row
        else:
            yield f"{name}, {row.statistic}{'' if np.isnan(row.sds).all() else ' (SD)'}", row


def _figures(row: MatchingRow, published: int) -> list[str]:
    """A row's cells, of which the table's is number ``published``.

    An amount has at least the decimals with which it was published.
    """
    if row.statistic in ("share", "missing"):
        return ["" if np.isnan(share) else numbers.percent(share) for share in row.values]
    spread = float(np.nanmax([0, *row.sds]))
    precision, digits = spread, 2 + (spread >= 10)
    if not spread:
        precision, digits = float(np.nanmax([0, *np.abs(row.values)])), 3
    decimals = max(_decimals(row.values[published]), _decimals(row.sds[published]))

    def text(value: float) -> str:
        usual = numbers.rounded(value, precision, digits)
        enough = "e" in usual or len(usual.partition(".")[2]) >= decimals
        return usual if enough else numbers.fixed(value, decimals)

    return [
        numbers.bracketed(text(value), text(sd))
        for value, sd in zip(row.values, row.sds, strict=True)
    ]


def _decimals(published: float) -> int:
    """The decimals that a published number has; 0 for one with too many digits to be printed."""
    whole, _, fraction = f"{abs(published):.12f}".rstrip("0").partition(".")
    return len(fraction) if len((whole + fraction).lstrip("0")) <= _PRINTED_DIGITS else 0


def _use(analysis: Analysis, row: MatchingRow, published: int) -> str:
    """Whether the reported estimate adjusts for a row, and by what."""
    if row.statistic == "missing":
        return ""
    mean_only = not np.isnan(row.sds[published]) and not row.sd_matched
    if not analysis.request.uses_outcome_model:
        return ("mean only" if mean_only else "yes") if row.matched else "no"
    means = [("mean matched" if mean_only else "matched", row.matched), ("modelled", row.modelled)]
    return ", ".join(word for word, applies in means if applies) or "no"
