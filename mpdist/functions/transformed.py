"""Functions that are made from other functions."""

from mpdist._arrays import Step, Vector, is_zero, per_entry
from mpdist.functions.base import Function
from mpdist.functions.derivatives import Derivative, complement


class Rescaled(Function):
    """f(factors·z): the same term, with its argument in other units.

    The factors are positive. They may differ between entries only if f takes `steps_by_entry`.
    """

    def __init__(self, f: Function, factors: Step) -> None:
        self.inner, self._factors = f, factors
        self.is_constraint, self.is_equation = f.is_constraint, f.is_equation
        self.has_prox, self.has_conjugate = f.has_prox, f.has_conjugate
        self.absorption, self.weight = f.absorption, f.weight
        self.steps_by_entry, self.is_entrywise = f.steps_by_entry, f.is_entrywise
        if f.smoothness and per_entry(factors) is None:  # Otherwise it is better taken by its prox.
            self.smoothness = f.smoothness * float(factors) ** 2

    def value(self, z: Vector) -> float:
        return self.inner.value(self._factors * z)

    def violation(self, z: Vector) -> float:
        return self.inner.violation(self._factors * z)

    def gradient(self, z: Vector) -> Vector:
        return self._factors * self.inner.gradient(self._factors * z)

    def prox(self, v: Vector, step: Step) -> Vector:
        return self.inner.prox(self._factors * v, step * self._factors**2) / self._factors

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        return self.inner.prox_derivative(self._factors * v, step * self._factors**2)

    def composes_after(self, first: Function) -> bool:
        if not (isinstance(first, Rescaled) and self.is_entrywise and first.is_entrywise):
            return False
        return self.inner.composes_after(first.inner)

    def linear_minimiser(self, g: Vector) -> Vector:
        return self.inner.linear_minimiser(g / self._factors) / self._factors

    def conjugate(self, y: Vector) -> float:
        return self.inner.conjugate(y / self._factors)

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        inner = 0.0 if is_zero(step) else step / self._factors**2
        return self._factors * self.inner.dual_prox(v / self._factors, inner)

    def dual_scale(self, y: Vector) -> float:
        return self.inner.dual_scale(y / self._factors)


class Conjugate(Function):
    """f*. That of a set is its support function."""

    def __init__(self, f: Function) -> None:
        self.inner = f

    def value(self, z: Vector) -> float:
        return self.inner.conjugate(z)

    def prox(self, v: Vector, step: Step) -> Vector:
        return self.inner.dual_prox(v, step)

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        return complement(self.inner.prox_derivative(v / step, 1 / step))

    def conjugate(self, y: Vector) -> float:
        return self.inner.value(y)

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        return self.inner.prox(v, step)
