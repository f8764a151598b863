"""The lasso and the group lasso on a few columns, from their Gram matrix.

Block coordinate descent finds the signs, and for single columns a factorisation then gives the answer.
If that does not settle in the time that Newton's method on a barrier would take, that method does, at
any correlation.
"""

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.linalg import lapack

from mpdist._arrays import Array, Indices, Vector
from mpdist.matrix.held.blocks import BlockGrams, ColumnBlocks, Penalty, Scratch, step
from mpdist.methods.linear_algebra import cholesky


class GramLasso:
    """Minimises ½xᵀGx − cᵀx + ½·square + lam·Σ‖x_g‖₂. The columns of a group are neighbours."""

    def __init__(
        self,
        gram: Array,
        c: Vector,
        square: float,
        lam: float,
        labels: Indices,
        *,
        nonnegative: bool,
    ) -> None:
        self._nonnegative = nonnegative
        self._gram, self._c, self._square, self._lam, self._labels = gram, c, square, lam, labels
        self._blocks = ColumnBlocks.whole(labels)
        self._block = BlockGrams.of(gram.ravel(), self._blocks, gram[:0])
        self._count = int(labels.max(initial=-1)) + 1

    def _sizes(self, v: Vector) -> Vector:
        return np.asarray(np.sqrt(np.bincount(self._labels, v * v)))

    def _prices(self, correlations: Vector) -> Vector:
        return self._sizes(np.maximum(correlations, 0) if self._nonnegative else correlations)

    def objective(self, x: Vector) -> float:
        return self._bounds(x)[0]

    def _bounds(self, x: Vector) -> tuple[float, float]:
        """The objective, and the bound that the residual of x gives."""
        correlations = self._c - self._gram @ x
        overlap = self._square - float(self._c @ x)
        square = max(overlap - float(correlations @ x), 1e-300)
        t = max(
            0.0, min(overlap / square, self._lam / max(self._prices(correlations).max(), 1e-300))
        )
        return square / 2 + self._lam * self._sizes(x).sum(), t * overlap - t * t * square / 2

    def _gap(self, x: Vector) -> float:
        upper, lower = self._bounds(x)
        return upper - lower

    def _descend(self, x: Vector, steps: int) -> Vector:
        at = Scratch.at(x, x, x[:0], len(x))
        at.local[: len(x)] = self._c - self._gram @ x
        for _ in range(steps):
            step(self._blocks, 0, self._block, Penalty(self._lam, self._nonnegative), at)
        return at.x

    def _on_support(self, x: Vector) -> Vector:
        """The solution if the signs of x are right. Otherwise a point on the way, where one changes."""
        used = np.flatnonzero(x)
        if not len(used) or (factor := cholesky(self._gram[np.ix_(used, used)])) is None:
            return x
        own, trial = x[used], x.copy()
        target = lapack.dpotrs(factor, self._c[used] - self._lam * np.sign(own))[0]
        reach = np.where(target * own < 0, own / np.where(target == own, 1, own - target), 1.0)
        trial[used] = np.where(
            reach == reach.min(), target * (reach == 1), own + reach.min() * (target - own)
        )
        return min(trial, x, key=self.objective)

    def solve(self, start: Vector, tolerance: float) -> tuple[Vector, Vector]:
        """A solution with exact zeros, and one whose residual is the best dual point."""
        x, tolerance, done = start, max(tolerance, 1e-14 * self._square), 0
        if not self._lam:
            return (x := self._without_norm(x, tolerance)), x
        while self._gap(x) > tolerance:
            if done > max(40, len(x) // 4):
                inner = self.by_barrier(x, tolerance)
                return self._descend(self._purified(inner, tolerance), 1), inner
            x, done = self._descend(x, steps := 1 + done // 4), done + steps
            if self._count == len(x) and 100 * steps > np.count_nonzero(x) // 4:
                x = self._on_support(x)
        return x, x

    def _without_norm(self, start: Vector, tolerance: float) -> Vector:
        """Then a ridge has made G definite. It returns the start itself if that is as good."""
        if (factor := cholesky(self._gram.copy())) is None:
            return self._descend(start, 100)
        root = np.triu(factor)
        target = scipy.linalg.solve_triangular(root, self._c, trans="T")
        if self._nonnegative:
            x = scipy.optimize.nnls(root, target, maxiter=30 * len(root))[0]
        else:
            x = scipy.linalg.solve_triangular(root, target)
        return start if np.sum((root @ (x - start)) ** 2) <= 1e-6 * tolerance else np.asarray(x)

    def _purified(self, inner: Vector, tolerance: float) -> Vector:
        """The solution on the groups whose dual constraints bind, if it is as good."""
        slack = 1 - self._prices(self._c - self._gram @ inner) / self._lam
        sizes = self._sizes(inner)
        for ratio in 1e-2, 1e-4:
            kept = np.flatnonzero((sizes >= ratio * slack * sizes.max())[self._labels])
            if len(kept) == len(inner):
                break
            labels, pure = np.unique(self._labels[kept], return_inverse=True)[1], 0 * inner
            gram = self._gram[np.ix_(kept, kept)]
            fewer = GramLasso(
                gram, self._c[kept], self._square, self._lam, labels, nonnegative=self._nonnegative
            )
            pure[kept] = fewer.by_barrier(inner[kept], tolerance)
            if self.objective(pure) <= self.objective(inner) + tolerance:
                return pure
        return inner

    def by_barrier(self, x: Vector, tolerance: float) -> Vector:
        """Each ‖x_g‖ becomes the least t − μ·ln(t² − ‖x_g‖²), and μ falls. The gap is 2μ·lam a group.

        x ≥ 0 adds −μ·Σ ln x.
        """
        if self._gap(x) <= tolerance:
            return x
        count, best = self._count + len(x) * self._nonnegative, x
        mu, last = self._gap(x) / (2 * count * self._lam), 0.1 * tolerance / (count * self._lam)
        x = x + mu * self._nonnegative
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
            pull = point / (mu + np.hypot(mu, self._sizes(point)))[labels]
            return product - self._c + lam * (pull - mu / point if self._nonnegative else pull)

        for _ in range(50):
            sizes, product = self._sizes(x)[labels], self._gram @ x
            root, unit = np.hypot(mu, sizes), x / np.where(sizes, sizes, 1)
            along, hessian = unit[rows] * unit[columns], self._gram.copy(order="F")
            bend = ((rows == columns) - along) + along * (mu / root)[rows]
            hessian[rows, columns] += lam * bend / (mu + root)[rows]
            if self._nonnegative:
                hessian[np.diag_indices(len(x))] += lam * mu / x**2
            if (factor := cholesky(hessian)) is None:
                break
            move = -scipy.linalg.cho_solve((factor, False), gradient := slope(x, product))
            change, length = self._gram @ move, 1.0
            if self._nonnegative:
                length = 0.99 / max(0.99, float((-move / x).max()))
            # By the slope, which rounding spares long after it has hidden the change in value.
            while length > 1e-9 and slope(x + length * move, product + length * change) @ move > 0:
                length *= 0.7 if length < 1 else 0.95
            x = x + length * move
            if -(gradient @ move) <= 1e-3 * mu * lam or length <= 1e-9:
                break
        return x
