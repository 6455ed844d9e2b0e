"""Which factors of a term get a column for every level, and which get contrasts.

A variable is its position here, and a term a tuple of them. Nothing is known of the data.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from typing import TypeAlias

NumberedTerm: TypeAlias = tuple[int, ...]
Coded: TypeAlias = tuple[tuple[int, bool], ...]  # each variable, and whether it has every level

_MOST_FACTORS = 12  # in a term whose span is worked out; more are beyond the limit on columns


def is_hierarchical(terms: Sequence[NumberedTerm]) -> bool:
    """Whether every term comes with all its lower terms, the intercept included."""
    present = {frozenset(term) for term in terms}
    return all(frozenset(term) - {v} in present for term in terms for v in term)


def code_terms(
    terms: Sequence[NumberedTerm],
    factors: Collection[int],
    logicals: Collection[int],
    exact: bool = False,
) -> list[Coded]:
    """A coding with R's span.

    The plain rule, with a logical as one 0/1 column, is used wherever it spans the same, because
    its columns' names are the simpler. ``exact`` rules that out.
    """
    plain = plain_coding(terms, factors)
    if not (factors or logicals) or is_hierarchical(terms):
        return plain
    as_in_r = _r_coding(terms, {*factors, *logicals})
    return plain if not exact and same_span(plain, as_in_r) else as_in_r


def same_span(first: Sequence[Coded], second: Sequence[Coded]) -> bool:
    """Whether two codings are sure to span the same, whatever the data."""
    if any(sum(full for _, full in term) > _MOST_FACTORS for term in (*first, *second)):
        return False
    return span(first) == span(second)


def plain_coding(terms: Sequence[NumberedTerm], factors: Collection[int]) -> list[Coded]:
    """A factor gets contrasts where the rest of its term is itself a term."""
    present = {frozenset(term) for term in terms}
    coded = []
    for term in terms:
        coded.append(
            tuple((v, v in factors and frozenset(term) - {v} not in present) for v in term)
        )
        if len(term) == 1 and term[0] in factors:
            present.add(frozenset())  # its levels together span the intercept
    return coded


def _r_coding(terms: Sequence[NumberedTerm], factors: Collection[int]) -> list[Coded]:
    """A factor gets contrasts where the rest of its term is part of any earlier term.

    Without an intercept, the first factor of the first term that has one gets every level.
    """
    earlier: list[set[int]] = [set()]
    coded = []
    needs_constant = () not in terms
    for term in terms:
        full = {v for v in term if v in factors and not any({*term} - {v} <= t for t in earlier)}
        if needs_constant and (its_factors := [v for v in term if v in factors]):
            full.add(min(its_factors))
            needs_constant = False
        coded.append(tuple((v, v in full) for v in term))
        earlier.append(set(term))
    return coded


def span(coded: Sequence[Coded]) -> set[frozenset[int]]:
    """The span in independent pieces: a factor with every level is a constant plus contrasts."""
    return {
        frozenset(itertools.chain(*choice))
        for term in coded
        for choice in itertools.product(*([(), (v,)] if full else [(v,)] for v, full in term))
    }


def unanchored(coded: Sequence[Coded]) -> set[int]:
    """The variables whose origin or contrasts change the span, for want of a lower term."""
    pieces = span(coded)
    return {v for piece in pieces for v in piece if piece - {v} not in pieces}
