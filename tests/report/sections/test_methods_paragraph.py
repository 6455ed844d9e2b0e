"""The methods paragraph tells what was run."""

from common import COHORT, dr

from pdtransport import Bootstrap, Subsample


def test_it_counts_the_bootstrap_replicates_that_failed():
    frame = COHORT.copy()
    rare = [*frame.query("S == 1").groupby("A").head(2).index, *frame.query("S == 0").index[:50]]
    frame.loc[rare, "region"] = "west"
    fit = dr(frame, variance=Bootstrap(100, seed=1))
    failed = fit._analysis.estimates.failed
    text = " ".join(str(fit.summary()).split())
    assert f"{100 - failed} bootstrap replicates that" in text
    assert f"another {failed} could not be fitted" in text


def test_it_names_a_sub_sample_s_auxiliary_terms():
    staged = dr(COHORT, "X1 + L2", subsample=Subsample("D ~ X1", auxiliary="X1 + X2"))
    assert "least-squares regression on X1 and X2" in " ".join(str(staged.summary()).split())
