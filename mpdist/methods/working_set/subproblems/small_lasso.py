"""The lasso and the group lasso on a few columns, from their Gram matrix.

Block coordinate descent is the quickest where the columns are nearly orthogonal. If it does not settle
in the time that Newton's method on a barrier would take, that method does, at any correlation.
"""

import numpy as np
import scipy.linalg

from mpdist._arrays import Array, Indices, Vector
from mpdist._jit import summing_kernel
from mpdist.methods.linear_algebra import cholesky


class Small:
    """Minimises ½xᵀGx − cᵀx + ½·square + lam·Σ‖x_g‖₂."""

    def __init__(self, gram: Array, c: Vector, square: float, lam: float, labels: Indices) -> None:
        self._gram, self._c, self._square, self._lam, self._labels = gram, c, square, lam, labels
        self._order = np.argsort(labels, kind="stable")
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(labels))])
        # A bound on each group's largest eigenvalue, which is exact for a single column.
        self._curvatures = gram.diagonal()[self._order[self._starts[:-1]]]
        for group in np.flatnonzero(np.diff(self._starts) > 1):
            own = self._order[self._starts[group] : self._starts[group + 1]]
            self._curvatures[group] = np.abs(gram[np.ix_(own, own)]).sum(axis=1).max()

    def _sizes(self, v: Vector) -> Vector:
        return np.asarray(np.sqrt(np.bincount(self._labels, v * v)))

    def objective(self, x: Vector) -> float:
        return self._bounds(x)[0]

    def _bounds(self, x: Vector) -> tuple[float, float]:
        """The objective, and the bound that the residual of x gives."""
        correlations = self._c - self._gram @ x
        overlap = self._square - float(self._c @ x)
        square = max(overlap - float(correlations @ x), 1e-300)
        t = max(
            0.0, min(overlap / square, self._lam / max(self._sizes(correlations).max(), 1e-300))
        )
        return square / 2 + self._lam * self._sizes(x).sum(), t * overlap - t * t * square / 2

    def _gap(self, x: Vector) -> float:
        upper, lower = self._bounds(x)
        return upper - lower

    def _descend(self, x: Vector, cycles: int) -> Vector:
        groups = self._order, self._starts, self._curvatures
        return _cycles(self._gram, self._c - self._gram @ x, x.copy(), self._lam, *groups, cycles)

    def solve(self, start: Vector, tolerance: float) -> tuple[Vector, Vector]:
        """A solution with exact zeros, and one whose residual is the best dual point."""
        x, tolerance, done = start, max(tolerance, 1e-14 * self._square), 0
        while self._gap(x) > tolerance:
            if done > max(300, 2 * len(x)):
                inner = self.by_barrier(x, tolerance)
                return self._descend(self._purified(inner, tolerance), 5), inner
            x, done = self._descend(x, cycles := 4 + done // 4), done + cycles
        return x, x

    def _purified(self, inner: Vector, tolerance: float) -> Vector:
        """The solution on the groups whose dual constraints bind, if it is as good."""
        slack = 1 - self._sizes(self._c - self._gram @ inner) / self._lam
        sizes = self._sizes(inner)
        for ratio in 1e-2, 1e-4:
            kept = np.flatnonzero((sizes >= ratio * slack * sizes.max())[self._labels])
            if len(kept) == len(inner):
                break
            labels, pure = np.unique(self._labels[kept], return_inverse=True)[1], 0 * inner
            gram = self._gram[np.ix_(kept, kept)]
            fewer = Small(gram, self._c[kept], self._square, self._lam, labels)
            pure[kept] = fewer.by_barrier(inner[kept], tolerance)
            if self.objective(pure) <= self.objective(inner) + tolerance:
                return pure
        return inner

    def by_barrier(self, x: Vector, tolerance: float) -> Vector:
        """Each ‖x_g‖ becomes the least t − μ·ln(t² − ‖x_g‖²), and μ falls. The gap is 2μ·lam a group."""
        if self._gap(x) <= tolerance:
            return x
        count, best = len(self._curvatures), x
        mu, last = self._gap(x) / (2 * count * self._lam), 0.1 * tolerance / (count * self._lam)
        while True:
            x = self._centred(x, mu)
            best = min(best, x, key=self._gap)
            if mu <= last or self._gap(best) <= tolerance:
                return best
            mu = max(last, mu / 8)

    def _centred(self, x: Vector, mu: float) -> Vector:
        labels, lam = self._labels, self._lam
        rows, columns = np.nonzero(labels[:, None] == labels)

        def slope(point: Vector, product: Vector) -> Vector:
            return product - self._c + lam * point / (mu + np.hypot(mu, self._sizes(point)))[labels]

        for _ in range(50):
            sizes, product = self._sizes(x)[labels], self._gram @ x
            root, unit = np.hypot(mu, sizes), x / np.where(sizes, sizes, 1)
            along, hessian = unit[rows] * unit[columns], self._gram.copy(order="F")
            bend = ((rows == columns) - along) + along * (mu / root)[rows]
            hessian[rows, columns] += lam * bend / (mu + root)[rows]
            if (factor := cholesky(hessian)) is None:
                break
            step = -scipy.linalg.cho_solve((factor, False), gradient := slope(x, product))
            change, length = self._gram @ step, 1.0
            # By the slope, which rounding spares long after it has hidden the change in value.
            while length > 1e-9 and slope(x + length * step, product + length * change) @ step > 0:
                length *= 0.7 if length < 1 else 0.95
            x = x + length * step
            if -(gradient @ step) <= 1e-3 * mu * lam or length <= 1e-9:
                break
        return x


@summing_kernel
def _cycles(
    gram: Array,
    correlations: Vector,
    x: Vector,
    lam: float,
    order: Indices,
    starts: Indices,
    curvatures: Vector,
    cycles: int,
) -> Vector:
    for _ in range(cycles):
        for group in range(len(curvatures)):
            curvature, square = curvatures[group], 0.0
            for at in range(starts[group], starts[group + 1]):
                square += (curvature * x[order[at]] + correlations[order[at]]) ** 2
            keep = 1 - lam / np.sqrt(square) if square > lam * lam else 0.0
            own = order[starts[group] : starts[group + 1]]
            if keep == 0 and not x[own].any():
                continue
            targets = keep * (x[own] + correlations[own] / curvature)
            for at in range(len(own)):
                change, row = targets[at] - x[own[at]], gram[own[at]]
                x[own[at]] = targets[at]
                for i in range(len(row)):
                    correlations[i] -= change * row[i]
    return x
