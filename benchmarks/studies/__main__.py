"""Whole studies with a known truth.

bias          Large studies, each judged by its worst error in standard errors. Fails if any is
              wrong or refused.
coverage      Trials of 300 to 1,000: coverage and false alarms, with Monte Carlo errors.
unanswerable  Studies that must warn or be refused; the count is for each fault.
show          The design, the call's tidy table and the truth, for each seed.
"""

from __future__ import annotations

import argparse
import itertools
import sys

from joblib import Parallel, delayed

from . import tables
from .design import DIMENSIONS, Design, draw_design
from .study import draw_study
from .unanswerable import CASES
from .verdicts import Attempt, attempt

DEFAULT_COUNTS = {"bias": 200, "coverage": 2000, "unanswerable": 20, "show": 1}
SEEDS_SEARCHED = 200_000  # for designs that match --only, before giving up


def _run(seed: int, design: Design, large: bool) -> tables.Run:
    try:
        return tables.Run(seed, design, attempt(draw_study(design, seed, large)))
    except Exception as error:
        raise RuntimeError(f"Seed {seed} crashed: {tables.describe(design)}") from error


def _sound_and_spoiled(case: str, seed: int) -> tuple[Attempt, Attempt]:
    study = CASES[case].sound_study(seed)
    sound = attempt(study)
    CASES[case].spoil(study)
    return sound, attempt(study)


def _level(text: str) -> tuple[str, str]:
    dimension, _, name = text.partition("=")
    if name not in [level.name for level in DIMENSIONS.get(dimension, [])]:
        raise argparse.ArgumentTypeError(f"{text!r} is no DIMENSION=LEVEL of design.py")
    return dimension, name


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mode", choices=DEFAULT_COUNTS)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, help="the number of studies")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--brief", action="store_true", help="print only totals and the worst")
    parser.add_argument("--large", action="store_true", help="use the sizes of bias")
    parser.add_argument(
        "--only",
        type=_level,
        action="append",
        default=[],
        metavar="DIMENSION=LEVEL",
        help="skip the seeds whose design lacks this level; may be repeated",
    )
    return parser.parse_args()


def main() -> int:
    """Print the mode's tables, and return the exit status."""
    arguments = _arguments()
    mode, first = arguments.mode, arguments.first
    count = arguments.count or DEFAULT_COUNTS[mode]
    parallel = Parallel(arguments.jobs)
    if mode == "unanswerable":
        seeds = range(first, first + count)
        pairs = {c: parallel(delayed(_sound_and_spoiled)(c, s) for s in seeds) for c in CASES}
        print(tables.unanswerable(pairs, arguments.brief))
        return 0
    designs = ((seed, draw_design(seed)) for seed in range(first, first + SEEDS_SEARCHED))
    matching = (pair for pair in designs if set(arguments.only) <= pair[1].items())
    large = arguments.large or mode == "bias"
    runs = parallel(delayed(_run)(*pair, large) for pair in itertools.islice(matching, count))
    if not runs:
        sys.exit("No design has all of those levels.")
    if mode == "show":
        for seed, design, result in runs:
            print(f"Seed {seed}: {tables.describe(design)}\nWarnings: {result.codes}")
            print(result.refusal or result.rows.to_string(), end="\n\n")
        return 0
    table = tables.bias if mode == "bias" else tables.coverage
    print(table(runs, arguments.brief))
    seconds = sum(run.attempt.cpu_seconds for run in runs) / len(runs)
    print(f"{seconds:.3f} CPU seconds for each call", file=sys.stderr)
    sound = all(run.attempt.verdict in ("right", "right and warned") for run in runs)
    return int(mode == "bias" and not sound)


if __name__ == "__main__":
    sys.exit(main())
