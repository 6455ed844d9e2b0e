"""Studies whose call cannot give the answer that it seems to, and must warn or be refused.

Each case spoils a sound study in one way. The sound study is run too, since a warning that it also
draws says nothing about the fault.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdtransport import Impute, Moments, Published

from .design import Design, draw_design
from .outcomes import HORIZON
from .study import Study, draw_study

PLAIN: Design = {
    "target": "rows",
    "outcome": "mean",
    "estimator": "weighting",
    "trials": "1",
    "arms": "2",
    "allocation": "equal",
    "subgroups": "none",
    "follow-up": "random dropout",
    "marker": "categories",
    "gaps": "none",
    "size": "600",
}


class Case(NamedTuple):
    """A fault, and how the sound study's design differs from `PLAIN`."""

    spoil: Callable[[Study], None]
    design: Design

    def sound_study(self, seed: int) -> Study:
        return draw_study(draw_design(seed, PLAIN | self.design), seed)


def _enrol_only_the_young(study: Study) -> None:
    study.frame = study.frame[study.frame.age < 60]


def _enrol_nobody_severe(study: Study) -> None:
    study.frame = study.frame[study.frame.marker != "severe"]


def _treat_all_the_old(study: Study) -> None:
    study.frame = study.frame[(study.frame.age < 65) | (study.frame.arm == "low")]


def _publish_a_much_older_table(study: Study) -> None:
    table = study.options["population"]
    study.options["population"] = Moments({**table.means, "age": 77}, n=table.n)


def _stop_following_the_severe(study: Study) -> None:
    frame = study.frame
    cut_short = (frame.marker == "severe") & (frame.month > HORIZON // 3)
    frame.loc[cut_short, ["month", "status"]] = HORIZON // 3, 0


def _look_past_the_end(study: Study) -> None:
    study.options["times"] = 2 * HORIZON


def _misplace_a_decimal_point(study: Study) -> None:
    study.frame.loc[study.frame.age.idxmax(), "y"] *= 10


def _give_a_whole_arm_the_event(study: Study) -> None:
    study.frame.loc[study.frame.arm == "control", "y"] = 1


def _keep_women_in_one_psu(study: Study) -> None:
    rows = study.options["population"]
    first_psu = (rows.stratum == 0) & (rows.psu == 0)
    study.options["population"] = rows[(rows.female == 0) | first_psu]


def _randomize_four_clusters(study: Study) -> None:
    study.frame["site"] = study.frame.arm + (study.frame.index % 2).astype(str)
    del study.options["variance"]


def _never_measure_the_severe(study: Study) -> None:
    for frame in (study.frame, study.options["population"]):
        frame["age"] = frame.age.mask(frame.marker == "severe")
    study.options["missing"] = Impute(m=5, seed=1)


def _take_the_plain_rate(study: Study) -> None:
    """The old are followed for less time, and each year of it keeps its rate."""
    frame = study.frame
    kept = np.clip(np.exp(-0.08 * (frame.age - 50)), None, 1)
    frame["y"] = np.random.default_rng(0).binomial(frame.y.astype(int), kept)
    frame["years"] *= kept


def _visit_once_at_the_end(study: Study) -> None:
    study.frame["month"] = HORIZON


def _publish_a_hazard_ratio(study: Study) -> None:
    study.rival = Published("rival", "control", 0.8, conf_int=(0.71, 0.90))


def _reverse_the_status(study: Study) -> None:
    study.frame["CNSR"] = 1 - study.frame.status
    study.options["outcome"] = "Surv(month, CNSR)"


_SURVIVAL = {"outcome": "survival"}
_BY_SEX = {"subgroups": "by sex", "size": "1000"}
CASES = {
    "No overlap in age, weighting": Case(_enrol_only_the_young, {}),
    "No overlap in age, om": Case(_enrol_only_the_young, {"estimator": "om"}),
    "A level that the trial lacks": Case(_enrol_nobody_severe, {"estimator": "dr"}),
    "No old controls in one study": Case(_treat_all_the_old, {"target": "ate"}),
    "A table far from the trial": Case(_publish_a_much_older_table, {"target": "table"}),
    "A rival far from the trial": Case(
        _publish_a_much_older_table, {"target": "unanchored", "arms": "1"}
    ),
    "A level not followed to the horizon": Case(_stop_following_the_severe, _SURVIVAL),
    "A horizon past the end of the study": Case(_look_past_the_end, _SURVIVAL),
    "One row carries the result": Case(_misplace_a_decimal_point, {"estimator": "dr"}),
    "Everyone in an arm had the event": Case(_give_a_whole_arm_the_event, {"outcome": "risk"}),
    "A subgroup in one PSU": Case(_keep_women_in_one_psu, {"target": "survey", **_BY_SEX}),
    "A subgroup in one PSU, replicates": Case(
        _keep_women_in_one_psu, {"target": "jackknife replicates", **_BY_SEX}
    ),
    "Four clusters": Case(_randomize_four_clusters, {"allocation": "by cluster"}),
    "A level in which age was never measured": Case(_never_measure_the_severe, {}),
    "A plain rate when follow-up varies": Case(
        _take_the_plain_rate, {"outcome": "rate", "estimator": "dr", "size": "1000"}
    ),
    "Breslow's ties with one visit": Case(
        _visit_once_at_the_end, {"outcome": "hazard ratio", "size": "1000"}
    ),
    "A published ratio read as a difference": Case(
        _publish_a_hazard_ratio, {"target": "anchored, like modifiers", **_SURVIVAL}
    ),
    "A status that means censored": Case(_reverse_the_status, _SURVIVAL),
}
