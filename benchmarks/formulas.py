"""Generated formulas against R's model.matrix: do the columns span the same space?

Usage: python benchmarks/formulas.py [COUNT] [--seed N] [--refusals] [--save]

Needs Rscript. --save rewrites tests/data/formulas.csv, the table of R's values for the tests.
"""

from __future__ import annotations

import argparse
import random
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

TESTS = Path(__file__).resolve().parent.parent / "tests"
sys.path.insert(0, str(TESTS / "formulas"))

from spans import design, fingerprint  # noqa: E402

from pdtransport import TransportError  # noqa: E402

# Each <name> is replaced by one of that name's choices.
GRAMMAR = {
    "x": "age; bmi; age; bmi; inc; k",
    "smooth": "age; bmi; log(age); age / 10; sqrt(bmi)",
    "p": ".1; .25; 1/3; 0.5; .75; .9",
    "small": "2; 3; 2L; 4",
    "yes": "TRUE; T; FALSE; F",
    "text": "sex; reg",
    "statistic": """mean(<x>); median(<x>); sd(<x>); max(<x>); min(age); IQR(<x>); mad(bmi);
        quantile(<x>, <p>); quantile(<x>, probs = <p>, type = <type>); mean(<x>, na.rm = <yes>);
        mean(<x>, .1); var(k); quantile(<x>)[<small>]; mean(age[sex == "F"]); max(age, bmi);
        weighted.mean(age, k); sum(b) / 100; range(age)[2]; diff(range(bmi))""",
    "type": "1; 2; 3; 4; 5; 6; 7; 8; 9",
    "value": """<x>; <x>; <x>; <small>; b; bb; <statistic>; (<number>); (<test>); -<x>; 0.5;
        <function>""",
    "number": """<x> <op> <value>; <value> <op> <x>; <x> <op> <value> <op> <value>; <x>^<small>;
        -k^2 + <x>; 2^-k * <x>; <x> * k %in% 1:2; <x> - <statistic>; <function>""",
    "op": "+; -; *; /; %%; %/%; +; *",
    "function": """log(<smooth>); log(<x> + 1, <small>); log(base = 10, bmi); sqrt(<x>); exp(k / 2);
        abs(<number>); round(<x>, 1); round(<x> / 4, digits = 1); round(<x>, -1); round(<x> / 2);
        signif(<x>, 2); floor(<x> / 3); ceiling(<smooth>); trunc(<x> / 3 - 9); sign(age - 55);
        pmin(<value>, <x>); pmax(<x>, <value>, <value>); pmax(<x>, 27, na.rm = <yes>);
        ifelse(<test>, <value>, <x>); ifelse(no = 0, yes = <x>, test = <test>); as.numeric(<test>);
        as.integer(<smooth>); as.numeric(<factor>); qlogis(age / 100); plogis(bmi, 27, 3);
        pnorm(age, 55, 9); asinh(inc); tanh(k - 2); findInterval(age, c(40, 50, 60)); nchar(reg);
        pmax(bb, <test>); abs(bb);
        findInterval(k, 1:4, <yes>, left.open = <yes>); base::log1p(inc); lgamma(k + 1);
        rowSums(cbind(b, bb, k)); rowMeans(cbind(age, bmi)); as.numeric(as.character(factor(k)))""",
    "test": """age > 60; bmi <= 27; inc == 0; k != 2; bb; b == 1; sex == "M"; reg != 'east';
        <x> <than> <statistic>; <number> <than> <value>; k %in% c(1, 3); k %in% 2:3; !<test>;
        reg %in% c("east", "west"); <test> & <test>; <test> | <test>; xor(<test>, b); !b;
        factor(k) == "2"; factor(k) %in% c(1, 4); ordered(k) <than> 2; grepl("st$", reg);
        startsWith(reg, "n"); bb == <yes>; cut(age, c(0, 50, 60, Inf)) == "(50,60]";
        cut(age, c(0, 50, 60, Inf)) != "(60,Inf]"; as.logical(k - 1); is.element(k, 1:2);
        cut(age, c(-Inf, 50, Inf)) == "(50, Inf]"; ifelse(bb, b == 1, <yes>)""",
    "than": "<; >; <=; >=",
    "factor": """factor(k); as.factor(<text>); factor(<test>); factor(k, levels = 4:1);
        factor(k, c(2, 1, 3, 4, 5)); factor(k, labels = c("a", "b", "b", "c")); ordered(k);
        factor(reg, lev = c("west", "east", "north"), ordered = <yes>); factor(k %% 2);
        relevel(factor(reg), "west"); relevel(factor(k), ref = "3"); relevel(factor(reg), 2);
        cut(<x>, <small>); cut(<x>, <small>, right = <yes>); cut(age, c(60, 0, 50, Inf));
        cut(age, seq(20, 100, by = 20), right = <yes>); cut(k, c(1, 2, 4), NULL, TRUE, <yes>);
        cut(<smooth>, quantile(<smooth>, 0:3 / 3), include.lowest = T);
        cut(bmi, quantile(bmi, seq(0, 1, length.out = 4)), include = TRUE, right = <yes>);
        cut(bmi, c(-Inf, 25, 30, Inf), labels = c("low", "mid", "high"), ordered_result = <yes>);
        interaction(sex, <text>, drop = <yes>); interaction(bb, k, lex.order = <yes>);
        C(factor(k), <contrast>); C(factor(reg), <contrast>); C(factor(k), <contrast>, 2);
        C(factor(reg), contr.treatment(3, base = 2)); C(factor(k), base = 3)""",
    "contrast": "contr.sum; contr.helmert; contr.poly; contr.SAS; sum; treatment",
    "basis": """ns(<smooth>, <small>); splines::ns(<x>, df = <small>); ns(<smooth>, df = 1);
        ns(age, knots = c(60, 45)); ns(age, 3, intercept = <yes>); bs(<x>); bs(<x>, df = 5);
        ns(age, knots = 55, Boundary.knots = c(40, 70)); ns(age, df = 3, Bound = c(40, 70));
        ns(bmi, knots = quantile(bmi, c(.3, .6))); bs(age, knots = c(65, 45), degree = <small>);
        bs(<smooth>, 4, NULL, 2, <yes>); bs(age, df = 5, Boundary.knots = c(40, 70));
        bs(age, knots = c(5, 55, 100)); bs(<x>, degree = 1, df = 4); bs(age, knots = c(50, 50));
        poly(<x>, <small>); poly(<smooth>, degree = 2, raw = <yes>); poly(age, bmi, degree = 2);
        poly(age, 3)[, 2]; poly(bmi, 3)[, -1]; scale(<x>); scale(<x>, <yes>, <yes>);
        as.vector(scale(age)); c(scale(bmi));
        scale(age, 50, 10); scale(cbind(age, bmi)); cbind(age, <function>); I(scale(<x>)^2)""",
    "variable": """<x>; <x>; <text>; <text>; <text>; bb; b; <factor>; <factor>; <basis>; <function>;
        I(<number>); I(<test>); (<test>); ifelse(<test>, "yes", <text>); as.character(k);
        paste(sex, bb); substr(reg, 3, 4); toupper(reg); cut(age, 3, labels = FALSE)""",
    "plain": "age; bmi; sex; reg; bb; factor(k); (age > 60); ordered(k); poly(bmi, 2)",
    "v": "<variable>; <plain>",
    "term": """<v>; <v>; <v>:<v>; <v> * <v>; <v> / <v>; <plain> %in% <plain>; (<v> + <v>):<plain>;
        <plain>:<plain>:<plain>; (<plain> + <plain> + <plain>)^2; <plain> / (<plain> + <plain>);
        (<plain> + <plain>) / <plain>; <plain> * <plain>:<plain>; <plain> * <plain> %in% <plain>;
        <plain> %in% (<plain> + <plain>)""",
    "formula": """<variable>; <variable>; <basis>; I(<number>); I(<test>); <term>; <term>;
        <term> + <term>; <term> + <term>; 0 + <term>; <term> + <term> - 1; <term> - <plain>;
        <plain>:<plain> + <plain>:<plain>; (<v> - 1) + <term>; <term> + -<plain>""",
}
CHOICES = {name: [c.strip() for c in text.split(";")] for name, text in GRAMMAR.items()}

# Prints the rank and two residual sums of squares, as spans.fingerprint does; NA for an error,
# or where R would drop rows.
R_SCRIPT = """
library(splines)
paths <- commandArgs(TRUE)
d <- read.csv(paths[1])
probes <- cbind(d$Y, sin(seq_len(nrow(d))^2))
for (text in readLines(paths[2])) {
  columns <- tryCatch(suppressWarnings({
    f <- as.formula(paste("~", text))
    x <- model.matrix(f, model.frame(f, d, na.action = na.fail, drop.unused.levels = TRUE))
    norms <- sqrt(colSums(x^2))
    keep <- norms > 1e-11
    s <- svd(sweep(x[, keep, drop = FALSE], 2, norms[keep], "/"))
    stopifnot(all(is.finite(x)), !any(s$d > 1e-12 & s$d < 1e-7))
    u <- s$u[, s$d > 1e-9, drop = FALSE]
    c(ncol(u), colSums((probes - u %*% crossprod(u, probes))^2))
  }), error = function(e) rep(NA, 3))
  cat(sprintf("%.12g", as.numeric(columns)), "\\n")
}
"""


def generate(count: int, seed: int) -> list[str]:
    rng, texts = random.Random(seed), {}
    while len(texts) < count:
        text = "<formula>"
        while re.search(r"<\w+>", text) and len(text) < 200:
            text = re.sub(r"<(\w+)>", lambda match: rng.choice(CHOICES[match[1]]), text)
        if len(text) < 200:
            texts[text] = None
    return list(texts)


def ask_r(formulas: list[str]) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        script, listed = Path(folder, "spans.R"), Path(folder, "formulas.txt")
        script.write_text(R_SCRIPT)
        listed.write_text("\n".join(formulas) + "\n")
        command = ["Rscript", str(script), str(TESTS / "data" / "terms.csv"), str(listed)]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return np.genfromtxt(lines.splitlines(), ndmin=2)


def judge(formula: str, theirs: np.ndarray) -> tuple[str, str]:
    answered = not np.isnan(theirs).any()
    try:
        ours = fingerprint(design(formula))
    except TransportError as error:
        return ("refused" if answered else "refused, and R has no answer"), str(error)
    if not answered:
        return "computed, and R has no answer", ""
    return ("agree" if np.allclose(ours, theirs, rtol=1e-7) else "differ"), f"{ours} {theirs}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=4000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--refusals", action="store_true", help="list them too")
    parser.add_argument("--save", action="store_true")
    options = parser.parse_args()
    formulas = generate(options.count, options.seed)
    tally, table = Counter(), []
    for formula, theirs in zip(formulas, ask_r(formulas), strict=True):
        verdict, detail = judge(formula, theirs)
        tally[verdict] += 1
        if verdict == "differ" or (options.refusals and verdict == "refused"):
            print(f"{verdict}: {formula}\n    {detail}")
        if verdict in ("agree", "differ"):
            table.append((formula, int(theirs[0]), *theirs[1:]))
    print(*(f"{count:6,} {verdict}" for verdict, count in tally.most_common()), sep="\n")
    if options.save:
        frame = pd.DataFrame(table[:500], columns=["terms", "rank", "rss_outcome", "rss_noise"])
        frame.to_csv(TESTS / "data" / "formulas.csv", index=False)
    return int(tally["differ"] > 0)


if __name__ == "__main__":
    sys.exit(main())
