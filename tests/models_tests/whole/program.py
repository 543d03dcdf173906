"""A mixed-integer linear program, stated with arrays of variables and solved by HiGHS."""

import itertools
from collections import defaultdict

import numpy as np
from scipy import optimize, sparse


class Program:
    def __init__(self):
        self.lower, self.upper, self.whole, self._costs = [], [], [], defaultdict(list)
        self._entries, self._sides, self._rows = [], [], 0

    def new(self, shape=(), lower=0.0, upper=np.inf, whole=False):
        """The numbers of some new variables."""
        first, count = len(self.lower), int(np.prod(shape))
        for column, value in ((self.lower, lower), (self.upper, upper), (self.whole, whole)):
            column += np.broadcast_to(value, shape).ravel().tolist()
        return np.arange(first, first + count).reshape(shape)

    def fix(self, variable, value, slack=0.0):
        self.require([(1, variable)], value - slack, value + slack)

    def refuse(self):
        """Leave no solution."""
        self.fix(self.new(upper=0), 1)

    def pay(self, part, price, variables):
        arrays = np.broadcast_arrays(price, variables)
        self._costs[part].append([array.ravel() for array in arrays])

    def paid(self, values):
        """Each part of the cost, given a value for each variable."""
        return {
            part: float(sum(price @ values[variables] for price, variables in terms))
            for part, terms in self._costs.items()
        }

    def require(self, terms, least=-np.inf, most=np.inf):
        """least ≤ Σ factor · variable ≤ most, a row for each element of the common shape."""
        arrays = np.broadcast_arrays(least, most, *(part for term in terms for part in term))
        least, most, *parts = (array.ravel() for array in arrays)
        rows = self._rows + np.arange(least.size)
        self._entries += [(f, rows, v) for f, v in zip(parts[::2], parts[1::2], strict=True)]
        self._sides.append((least, most))
        self._rows += least.size

    def total(self, terms, least=-np.inf, most=np.inf):
        """One row, which sums over all the elements of its terms."""
        for term in terms:
            factor, variables = (array.ravel() for array in np.broadcast_arrays(*term))
            self._entries.append((factor, np.full(factor.size, self._rows), variables))
        self._sides.append(([least], [most]))
        self._rows += 1

    def solve(self, gap=1e-7, time_limit=np.inf):
        """A result of `scipy.optimize.milp`."""
        cost = np.zeros(len(self.lower))
        for price, variables in itertools.chain(*self._costs.values()):
            np.add.at(cost, variables, price)
        factor, rows, variables = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array((factor, (rows, variables.astype(int))), (self._rows, len(cost)))
        sides = map(np.concatenate, zip(*self._sides, strict=True))
        return optimize.milp(
            cost,
            integrality=np.array(self.whole, int),
            bounds=(self.lower, self.upper),
            constraints=(matrix, *sides),
            options={"mip_rel_gap": gap, "time_limit": time_limit},
        )
