"""An independent sandwich: equations written out, solved and differentiated numerically."""

import numpy as np
from scipy import optimize
from scipy.special import expit


class Stack:
    """Named blocks of parameters, each solved given the blocks before it."""

    def __init__(self):
        self.equations, self.values = {}, {}

    def add(self, name, size, equation, start=0.0):
        """Solve a block of ``size`` parameters. ``equation(values)`` gives (size, rows)."""
        self.equations[name] = lambda values: np.atleast_2d(equation(values))
        solution = optimize.root(
            lambda x: self.equations[name](self.values | {name: x}).mean(axis=1),
            np.zeros(size) + start,
            method="lm",
            tol=1e-14,
        )
        assert np.abs(solution.fun).max() < 1e-9, name
        self.values[name] = solution.x

    def regression(self, name, x, y, w, mean=expit):
        """Add a GLM with a canonical link. ``y`` and ``w`` are functions of the values so far."""
        self.add(name, x.shape[1], lambda p: x.T * w(p) * (y(p) - mean(x @ p[name])))

    def influence(self, *names):
        """Each named block's last parameter, and its influence values as (blocks, rows)."""
        ends = np.cumsum([len(v) for v in self.values.values()])
        theta = np.concatenate(list(self.values.values()))

        def stacked(theta):
            values = dict(zip(self.values, np.split(theta, ends[:-1]), strict=True))
            return np.vstack([equation(values) for equation in self.equations.values()])

        steps = 1e-6 * np.eye(len(theta))
        bread = np.array([(stacked(theta + h) - stacked(theta - h)).sum(axis=1) for h in steps])
        values = -np.linalg.solve(bread.T / 2e-6, stacked(theta))
        wanted = [ends[list(self.values).index(name)] - 1 for name in names]
        return theta[wanted], values[wanted]


def design(frame, *columns):
    """A constant and these columns, (rows, columns), with 0 for missing values."""
    return np.column_stack([np.ones(len(frame)), frame[list(columns)].fillna(0)])


def columns(frame, *names):
    """Each column as an array, with 0 for missing values."""
    return [frame[name].fillna(0).to_numpy(dtype=float) for name in names]


def assert_matches(fit, stack, *names):
    """A result's means, influence values and covariance are those of the named blocks."""
    means, values = stack.influence(*names)
    table = fit.tidy().query("term == 'mean'")
    np.testing.assert_allclose(table.estimate, means, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(
        fit.influence().to_numpy().T, values, atol=1e-5 * np.abs(values).max()
    )
    np.testing.assert_allclose(fit.vcov(), values @ values.T, rtol=1e-5, atol=1e-9)


def assert_derivatives(run, frame, rows, weight="wt", tolerance=2e-5):
    """Influence values are the derivatives of the means in the log of each row's weight."""

    def means(row, step):
        nudged = frame[weight] * np.exp(step * (frame.index == row))
        return run(frame.assign(**{weight: nudged}))._analysis.estimates.means

    influence = run(frame).influence()
    for row in rows:
        expected = (means(row, 1e-4) - means(row, -1e-4)) / 2e-4
        np.testing.assert_allclose(
            influence.loc[row], expected, atol=tolerance * influence.abs().max(axis=None)
        )
