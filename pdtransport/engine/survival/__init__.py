"""The sums over time: risk sets, Cox models, censoring weights and expected payoffs.

The symbols are those of "Times to event" in docs/methods.md, which derives each formula. On a grid
of times s, where s+ is the next one:

    h_j(s)  cause j's hazard, baseline(s) score(x); cause 1 is of interest, and h is their sum
    c(s)    the hazard of censoring, of the same form
    S(s)    the product of 1 - h over the times before s
    G(s)    the product of 1 - c over the times before s
    U(s)    1 / G(s) while a row is at risk, and 0 afterwards
    k(s)    the payoff of an event of cause 1 at s, for one horizon
    k*(s)   k without its cut-off at the horizon: 1 for a risk, or horizon - s for time lost
    f(s)    h_1(s) S(s), the chance of that event
    Q(s)    the payoff expected after surviving s
    L(s)    the sum of k f over the times after s, which is Q(s) S(s+)
    D(s)    U(s+) - U(s) (1 - dN(s)), the change that censoring makes to U at s
    C(s)    1 + the sum of D(r) / S(r+) over the times r before s
    V       the sum over s of k(s) f(s) C(s); the residual is Y - V, and with C = 1, V is g

A *score* is a row's exp(x'b) in a Cox model. A *place* is a position in a grid of times. A
*stretch* is the time between two censorings, over which G is constant. A *cell* is a group of rows
with similar scores, whose sums are interpolated from those at a few *nodes*; P(row, node) is a
node's weight in that.

Read ``follow_up``, ``cox``, ``censoring``, ``risk_sets``, ``payoff`` and ``paths`` for the methods.
``tails``, ``cells``, ``error_bounds``, ``interpolation`` and ``nodes`` only make them quick.

In a ``pull``, ``d`` is the derivative of an estimate with respect to the function's result, and
``by_x`` is its derivative with respect to x (see ``engine.quantity``).
"""
