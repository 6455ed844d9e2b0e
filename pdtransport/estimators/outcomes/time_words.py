"""The words for a time to event in a report: its event, its causes, and its times."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pdtransport.formulas.formula import variable_names
from pdtransport.formulas.wording import Wording, in_series, unit_of_time
from pdtransport.study.record import Outcome

# A status that only asks whether a column's event happened, and so may take that column's label.
_ENDED = re.compile(r"([\w.]+|`[^`]+`) ?(?:== ?1|> ?0|!= ?0)")


class TimeWords:
    """The words for an outcome named Surv(time, status), with the caller's labels."""

    def __init__(self, outcome: Outcome, words: Wording) -> None:
        self._outcome = outcome
        self._words = words
        # The code of the two arguments, either of which may have commas of its own.
        inside = outcome.name.removeprefix("Surv(").removesuffix(")")
        cuts = ((inside[: at.start()], inside[at.end() :]) for at in re.finditer(", ", inside))
        valid = (cut for cut in cuts if all(map(words.is_variable, cut)))
        self._time, self._status = next(valid, (inside, inside))

    @property
    def event(self) -> str:
        """The event: the label of Surv(time, status) or of its status, or else its definition."""
        labels = self._words.labels
        event = labels.column(self._status, "")
        if not event and (ended := _ENDED.fullmatch(self._status)):
            event = labels.column(ended[1].strip("`"), "")
        return labels.column(
            self._outcome.name, event or f"the event ({self._words.variable(self._status)})"
        )

    @property
    def causes(self) -> list[str]:
        """Each cause, that of interest first: its label or its text, or else as "cause 2"."""
        return [
            self._words.labels.level(
                self._status, cause, "" if isinstance(cause, str) else "cause "
            )
            for cause in self._outcome.levels
        ]

    @property
    def from_cause(self) -> str:
        """The end of a measure's name, such as " from relapse"; nothing with a single cause."""
        return f" from {self.causes[0]}" if len(self._outcome.levels) > 1 else ""

    @property
    def _label(self) -> str:
        """The caller's label for "time", or "". It is not used for a rescaled time / 12."""
        is_rescaled = self._time != "time" and "time" in variable_names(self._time)
        return "" if is_rescaled else self._words.labels.column("time", "")

    @property
    def _unit(self) -> str | None:
        """The unit of the times, such as "year", if a label or the column's name states it."""
        by_label = unit_of_time(self._label) or unit_of_time(f"{self._label}s")  # Years, or Year
        return by_label or self._words.unit(self._time)

    @property
    def axis(self) -> str:
        """The title of an axis of time: the caller's label, or "Time" with any known unit."""
        return self._label or (f"Time, {self._unit}s" if self._unit else "Time")

    def phrase(self, times: Sequence[float]) -> str:
        """Times in a sentence: "2 and 5 years" if the unit is known, or else "times 2 and 5"."""
        listed = in_series([f"{time:g}" for time in times])
        if unit := self._unit:
            return f"{listed} {unit}{'' if listed == '1' else 's'}"
        return f"time{'s' if len(times) > 1 else ''} {listed}"

    def horizon(self, time: float) -> str:
        """A horizon at the head of a row: "5 years"; or without a unit, "Cycle: 5" or "Time 5"."""
        if self._label and not self._unit:
            return f"{self._label}: {time:g}"
        return self.phrase([time]).capitalize()
