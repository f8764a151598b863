"""Which formulations have a dense form, for Newton's method, and a saddle form, for Mirror Prox."""

from functools import partial

from mpdist.problems.composite.dense import DenseSum
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.constrained.dense import DenseConstrained
from mpdist.problems.constrained.forms import saddle_form
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.dense import DenseForm
from mpdist.problems.formulation import Formulation
from mpdist.problems.regularised.dense import DenseRecovery, DenseRegression
from mpdist.problems.regularised.form import NormLossForm
from mpdist.problems.regularised.formulation import Recovery
from mpdist.problems.regularised.regression import Regression
from mpdist.problems.saddle.bilinear import Bilinear, OnProducts
from mpdist.problems.saddle.dense import DenseSaddle
from mpdist.problems.saddle.form import Saddle, multiplicity
from mpdist.problems.saddle.parametric import Parametric
from mpdist.problems.saddle.svm import MaxMargin


def as_dense(problem: Formulation) -> DenseForm | None:
    match problem:
        case Regression():
            return DenseRegression(problem)
        case Recovery():
            return DenseRecovery(problem)
        case Constrained() if not problem.is_complex:
            return DenseConstrained(problem)
        case SumOfTerms() if not problem.without_prox:
            return DenseSum(problem)
        case OnProducts() if not isinstance(problem, Parametric):
            return DenseSaddle(problem)
    return None


def as_saddle(problem: Formulation) -> Saddle | None:
    match problem:
        case Bilinear() | MaxMargin():
            return problem.as_saddle()
        case Recovery():  # A loss that is a norm is the largest of linear functions.
            size = multiplicity(problem.operator.shape)
            return Saddle(partial(NormLossForm, problem), size, problem.variables.unsampled)
        case Constrained():
            size = multiplicity(problem.matrix.shape)
            return Saddle(partial(saddle_form, problem), size, problem.unsampled)
    return None
