"""Notes are records: their sentences are made from their fields, and merged without being read."""

import ast
import pickle
import string
from dataclasses import replace

import pytest
from common import COHORT, ROOT, dr, people

from pdtransport import Impute, TransportWarning
from pdtransport.notes import UNRECORDED, About, Notes

GAPS = COHORT.assign(X1=COHORT.X1.mask(COHORT.index % 9 == 0), study=COHORT.site % 2)


def test_a_note_and_its_warning_have_one_code_and_keep_it_when_saved():
    with pytest.warns(TransportWarning) as caught:
        fit = dr(GAPS, missing="drop")
    assert [warning.message.code for warning in caught] == ["rows_dropped"]
    for notes in (fit.notes, pickle.loads(pickle.dumps(fit)).notes):
        (note,) = (note for note in notes if note.code == "rows_dropped")
        assert isinstance(note, str) and note == str(caught[0].message)
        assert GAPS.X1.isna().sum() in note.fields.values()


def test_the_caller_s_text_is_never_a_template():
    notes = Notes()
    notes.add("code", "{column!r} in {about}", About("{arm}", "{0}"), column="{x.__class__}")
    assert list(notes) == ["'{x.__class__}' in arm '{arm}' of subgroup '{0}'"]


def test_findings_that_differ_only_in_figures_merge_but_other_names_stay_apart():
    parts = {1: Notes(), 2: Notes()}
    for number, notes in parts.items():
        notes.warn("gaps", "{column} lacks {n:count row}.", column="x1", n=number)
    parts[2].warn("gaps", "{column} lacks {n:count row}.", column="x2", n=7)
    merged = Notes()
    for _ in range(2):
        merged.merge(parts, lambda f, _, count: replace(f, imputations=(count, 2)), True)
    assert list(merged) == ["x1 lacks 1 row.", "x2 lacks 7 rows. (In 1 of 2 imputations.)"]


def test_a_note_knows_its_arm_and_trial_through_imputations():
    fit = dr(GAPS, truncate=0.9, trials="study", missing=Impute(2, seed=1))
    capped = [note.about for note in fit.notes if note.startswith(("Trial", "All trials"))]
    assert {(about.trial, about.arm) for about in capped} >= {(0, 1), (1, 0), ("pooled", 1)}


def raised(notes):
    with pytest.warns(TransportWarning) as caught:
        notes.emit()
    return [str(warning.message) for warning in caught]


def test_one_code_in_many_places_is_one_warning_with_the_worst_case():
    notes = Notes()
    for arm, subgroup, ess in [(0, "f", 8), (1, "f", 9), (0, "m", 3), (1, "m", 5), (2, "m", 9.5)]:
        notes.warn("new_check", "{about} has {ess}.", About(arm, subgroup, by="sex"), ess=ess)
    expected = (
        "arm 0 of subgroup 'm' of 'sex' has 3. Likewise: subgroup 'm', arm 1; "
        "subgroup 'f', arm 0; subgroup 'f', arm 1; and 1 more."
    )
    assert raised(notes) == list(notes) == [expected]
    assert [note.fields["ess"] for note in notes.warnings[0].covers] == [5, 8, 9, 9.5]


def test_thresholds_merge_but_columns_changes_and_earlier_releases_notes_do_not():
    notes = Notes()
    for name in "ab":
        notes.warn("constant", "{response} in {about}.", About(1), response=name)
        notes.warn("codes", "{column} has codes.", column=name)
        notes.change("capped", "Capped in {about}.", About(name))
        notes.warn(UNRECORDED, "{text}", text=name)
    assert "a in arm 1. Likewise: arm 1, b." in list(notes)
    assert len(notes) == 7


def test_a_later_warning_is_raised_without_the_earlier_ones():
    notes = Notes()
    for arm in (0, 1):
        notes.warn("code", "In {about}.", About(arm))
        assert raised(notes) == [f"In arm {arm}."]


def test_poor_overlap_in_every_trial_and_subgroup_is_one_warning():
    d = people(1500).eval("x = x + 3 * (1 - S)").assign(study=lambda d: d.index % 2)
    with pytest.warns(TransportWarning) as caught:
        fit = d.transport.iow(
            participation="S ~ x + g", treatment="A", outcome="Y", by="g", trials="study"
        )
    (warning,) = (w.message.args[0] for w in caught)
    assert warning.code == "tiny_ess" and "of 'g'" in warning
    assert warning.fields["ess"] == pytest.approx(fit.ess().query("group != 'trial'").ess.min())
    assert {"incomplete_overlap", "influential_unit"} < {note.code for note in warning.covers}
    assert warning in pickle.loads(pickle.dumps(fit)).notes
    assert " ".join(str(fit.summary()).split()).count("has an effective sample size") == 1


def test_every_template_in_the_source_has_its_fields():
    """A note on a rare path would otherwise fail only in a user's hands."""
    checked = 0
    for path in (ROOT / "pdtransport").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        for call in (node for node in nodes if isinstance(node, ast.Call)):
            texts = [arg.value for arg in call.args if isinstance(arg, ast.Constant)]
            name = getattr(call.func, "attr", None)
            if name in ("add", "change", "warn", "alarm") and len(texts) == 2:
                code, template = texts
                used = {field for _, field, _, _ in string.Formatter().parse(template) if field}
                used = {field.partition(".")[0].partition("[")[0] for field in used} - {"about"}
                given = {keyword.arg for keyword in call.keywords}
                assert code.isidentifier() and (None in given or used <= given), (path, code)
                checked += 1
    assert checked > 40


def test_names_of_any_length_are_listed_and_reasons_of_any_length_keep_warnings_apart():
    notes = Notes()
    for arm, group in enumerate(["a", "b" * 60]):
        notes.warn("lost", "Nobody with {group} in {about}.", About(arm), group=group)
        notes.warn("doubt", "In {about}: {reason}", About(arm), reason=f"Fault {arm}.")
    assert list(notes) == [
        f"Nobody with a in arm 0. Likewise: arm 1, {'b' * 60}.",
        "In arm 0: Fault 0.",
        "In arm 1: Fault 1.",
    ]
