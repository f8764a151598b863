"""A dense primal-dual interior-point method, with Mehrotra's predictor and corrector, for

    min Σⱼ costⱼ·‖xⱼ‖₂ + penalty·σ   subject to   ‖(Ax − b)ᵢ‖₂ ≤ radius + σ for all i,   σ ≥ 0,

where xⱼ is a group of neighbouring variables and i is a group of rows: all of
them for an ℓ2 fit, and one number for a uniform fit. With the elastic σ every problem has an interior,
and the iterates are usable points. The work does not depend on how correlated A is.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from mpdist._arrays import Array, Indices, Vector
from mpdist.methods.linear_algebra import cholesky
from mpdist.methods.working_set.subproblems import cones

_MOST_STEPS = 80


class CentralPoint(NamedTuple):
    x: Vector
    y: Vector
    sigma: float
    gap: float


class InteriorPoint:
    """The primal slack s and the dual z each stack the cones of the columns, the rows and σ:

    s = (tⱼ, xⱼ), (radius + σ, (Ax − b)ᵢ), σ        z = (costⱼ, −(Aᵀy)ⱼ), (νᵢ, yᵢ), penalty − Σνᵢ

    With x ≥ 0, the cone of a column is the half-line of s = xⱼ and z = costⱼ − (Aᵀy)ⱼ.
    """

    def __init__(
        self, A: Array, cost: Vector, widths: Indices, row_group: int, *, nonnegative: bool
    ) -> None:
        self.A, self.cost, self.nonnegative, self.height = A, cost, nonnegative, row_group
        rows = np.full(len(A) // row_group, row_group + 1)
        self.starts = np.cumsum([0, *(widths + (not nonnegative)), *rows, 1])
        self.split, self.heads = self.starts[len(cost)], self.starts[: len(cost)]
        #: The group of each variable, its place in s, and the pairs of variables that share a group.
        self.group = np.repeat(np.arange(len(cost)), widths)
        self.x_places = np.arange(len(self.group)) + (self.group + 1) * (not nonnegative)
        self.pairs = np.nonzero(self.group[:, None] == self.group)

    @cached_property
    def gram(self) -> Array:
        return np.asarray(blas.dsyrk(1.0, self.A.T))

    def sums(self, v: Vector) -> Vector:
        return np.asarray(np.bincount(self.group, v))

    def rows(self, v: Vector) -> Array:
        return v[self.split : -1].reshape(-1, self.height + 1)

    def iterates(self, b: Vector, radius: float, penalty: float) -> Iterator[CentralPoint]:
        """Ever better points, until rounding stops the progress. No group of b is larger than 1."""
        s, z = self._start(b, radius, penalty)
        for _ in range(_MOST_STEPS):
            yield CentralPoint(s[self.x_places], self.rows(z)[:, 1:].flatten(), s[-1], float(s @ z))
            with np.errstate(all="ignore"):
                following = self._step(s, z, penalty)
            if following is None:
                return
            s, z = following

    def _start(self, b: Vector, radius: float, penalty: float) -> tuple[Vector, Vector]:
        s, z = np.zeros((2, self.starts[-1]))
        share, residual = penalty / (len(self.rows(z)) + 1), -b
        z[self.heads] = self.cost
        s[self.heads] = 2 * share / self.cost
        if self.nonnegative:
            # A large x would be a large residual, so here the dual starts large and infeasible.
            s[self.x_places] = np.minimum(s[self.x_places], 1.0)
            z[self.x_places] = 2 * share / s[self.x_places]
            residual = self.A @ s[self.x_places] - b
        self.rows(s)[:, 1:] = residual.reshape(-1, self.height)
        s[-1] = 2 * max(1.0, np.linalg.norm(self.rows(s), axis=1).max())
        self.rows(s)[:, 0] = radius + s[-1]
        self.rows(z)[:, 0] = z[-1] = share
        return s, z

    def _step(self, s: Vector, z: Vector, penalty: float) -> tuple[Vector, Vector] | None:
        starts = self.starts
        w, eta = cones.scaling(s, z, starts)
        if not np.isfinite(w).all() or not np.isfinite(eta).all() or not eta.all():
            return None
        newton = _Newton(self, w, eta)
        if newton.factor is None:
            return None
        # What is left of Aᵀy + z₁ = 0 and Σν + z_σ = penalty.
        drift = self.adjoint(z)
        drift[:-1] -= self.cost if self.nonnegative else 0
        drift[-1] -= penalty
        scaled = cones.scale(w, eta, starts, z, 1)
        ds, dz = newton.solve(-s, drift, refine=False)
        length = min(1.0, cones.reach(s, ds, starts), cones.reach(z, dz, starts))
        second = (cones.scale(w, eta, starts, v, power) for v, power in ((ds, -1), (dz, 1)))
        aim = -cones.product(next(second), next(second), starts)
        aim[starts[:-1]] += (1 - length) ** 3 * (s @ z) / len(eta)
        aim = cones.scale(w, eta, starts, cones.quotient(aim, scaled, starts), 1) - s
        ds, dz = newton.solve(aim, drift, refine=True)
        length = min(1.0, 0.98 * cones.reach(s, ds, starts), 0.98 * cones.reach(z, dz, starts))
        if not (length > 1e-6 and np.isfinite(ds).all() and np.isfinite(dz).all()):
            return None
        return s + length * ds, z + length * dz

    def adjoint(self, z: Vector) -> Vector:
        """The transpose of the map from (x, σ) to s."""
        rows = self.rows(z)
        return np.append(z[self.x_places] + rows[:, 1:].ravel() @ self.A, rows[:, 0].sum() + z[-1])


class _Newton:
    """Solves Δs + W²Δz = aim under the linear constraints, by one Cholesky factor in (x, σ).

    Each tⱼ is eliminated in closed form, because a Schur complement would cancel to nothing.
    """

    def __init__(self, method: InteriorPoint, w: Vector, eta: Vector) -> None:
        self._method, self._w, self._eta = method, w, eta
        A, count = method.A, len(method.cost)
        # The block of W² that belongs to xⱼ is η²(I + 2w₁w₁ᵀ). Along w₁ and across it, it is a number.
        self._tails = w[method.x_places] * (not method.nonnegative)
        size = method.sums(self._tails**2)[method.group]
        self._unit = self._tails / np.sqrt(np.where(size, size, 1))
        self._across = eta[method.group] ** -2
        self._along = self._across / (1 + 2 * size)
        # The block of W⁻² that belongs to a group of rows is (I + 2w₁w₁ᵀ)/η².
        rows, etas = method.rows(w), eta[count:-1]
        heads, tails, groups = rows[:, 0], rows[:, 1:], A.reshape(len(rows), method.height, -1)
        root = np.sqrt(2 * heads**2 - 1)
        normal = np.zeros((A.shape[1] + 1, A.shape[1] + 1), order="F")
        if len(rows) == 1:
            normal[:-1, :-1] = blas.dsyr(2.0, tails[0] @ A, a=method.gram) / etas[0] ** 2
        elif method.height == 1:
            normal[:-1, :-1] = blas.dsyrk(1.0, (A * (root / etas)[:, None]).T)
        else:
            bend = (
                (2 / (1 + root))[:, None, None] * tails[:, :, None] * (tails[:, None, :] @ groups)
            )
            scaled = ((groups + bend) / etas[:, None, None]).reshape(A.shape)
            normal[:-1, :-1] = blas.dsyrk(1.0, scaled.T)
        normal[:-1, -1] = ((-2 * heads / etas**2)[:, None] * tails).ravel() @ A
        normal[-1, -1] = ((root / etas) ** 2).sum() + eta[-1] ** -2
        i, j = method.pairs
        along = self._unit[i] * self._unit[j]
        normal[i, j] += ((i == j) - along) * self._across[i] + along * self._along[i]
        self.factor = cholesky(normal)

    def solve(self, aim: Vector, drift: Vector, *, refine: bool) -> tuple[Vector, Vector]:
        method = self._method
        ds, dz = np.zeros(len(aim)), self._dual(aim)
        for _ in range(3 if refine else 1):
            change = lapack.dpotrs(self.factor, method.adjoint(dz) + drift)[0]
            step = np.zeros(len(aim))
            step[method.x_places] = change[:-1]
            method.rows(step)[:, 1:] = (method.A @ change[:-1]).reshape(-1, method.height)
            method.rows(step)[:, 0] = step[-1] = change[-1]
            ds, dz = ds + step, dz - self._dual(step)
        if not method.nonnegative:
            heads, etas = method.heads, self._eta[: len(method.cost)]
            pull = 2 * etas**2 * self._w[heads] * method.sums(self._tails * dz[method.x_places])
            ds[heads] = aim[heads] - pull
        return ds, dz

    def _dual(self, v: Vector) -> Vector:
        """The Δz with W²Δz = v, but for the equations of the tⱼ, whose duals stay at their costs."""
        method, scaling = self._method, (self._w, self._eta, self._method.starts)
        dz = cones.scale(*scaling, cones.scale(*scaling, v, -1), -1)
        along = self._unit * method.sums(self._unit * v[method.x_places])[method.group]
        dz[: method.split] = 0
        dz[method.x_places] = (v[method.x_places] - along) * self._across + along * self._along
        return dz
