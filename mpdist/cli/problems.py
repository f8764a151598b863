"""The options that describe a problem, and the problem that they make."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Annotated, Any

import typer

import mpdist
from mpdist import _checks
from mpdist.cli import observations
from mpdist.cli.table import BY_ROW, Inputs
from mpdist.errors import InputError

#: The class for each name. It takes those options that its constructor has arguments for.
PROBLEMS = {
    "basis-pursuit": "BasisPursuit",
    "lasso": "Lasso",
    "dantzig": "Dantzig",
    "penalized-recovery": "PenalizedRecovery",
    "l1-svm": "L1SVM",
    "matrix-game": "MatrixGame",
    "low-dim-approx": "LowDimApprox",
    "bilinear-saddle": "BilinearSaddle",
    "parametric-saddle": "ParametricSaddle",
    "matrix-completion": "MatrixCompletion",
    "image-decomposition": "ImageDecomposition",
}
_NORMS = {
    "l1": "L1",
    "group": "GroupL2",
    "nuclear": "Nuclear",
    "sparse-plus-low-rank": "SparsePlusLowRank",
}
_FILES = {"b", "labels", "weights", "groups", "blocks", "c", "b_rho", "sample_weight"}
_WITH_RESPONSE = "BasisPursuit", "Lasso", "Dantzig", "PenalizedRecovery", "L1SVM"
_FLAGS = {"X": "x_domain", "Y": "y_domain", "b": "B", "labels": "B"}


def _option(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="The problem")


@dataclass(frozen=True)
class Description:
    problem: Annotated[str, _option(f"What to solve: {', '.join(PROBLEMS)}.")] = "basis-pursuit"
    response: Annotated[
        str | None,
        _option(
            "The column of the table that is b, or the labels, in place of the file B.", "NAME"
        ),
    ] = None
    cells: Annotated[
        str | None,
        _option(
            "For matrix-completion: the columns of the table that hold each observation, if that is not "
            "clear. With wide, the table is the matrix itself, and has blanks.",
            "ROW,COLUMN,VALUE|wide",
        ),
    ] = None
    delta: Annotated[
        float | None,
        _option(
            "The misfit that basis-pursuit or dantzig allows. For basis-pursuit it is 0 by default."
        ),
    ] = None
    lam: Annotated[
        float | None,
        _option(
            "The weight of the penalty in lasso, which without it is chosen by cross-validation; or "
            "of the misfit in penalized-recovery."
        ),
    ] = None
    p: Annotated[
        str | None,
        _option("The norm in which the misfit Ax - b is measured; 2 by default.", "2|inf", "--p"),
    ] = None
    blocks: Annotated[
        str | None,
        _option(
            "With --p inf, a label for each row. The misfit is then the largest l2 norm of "
            "a block of rows.",
            "FILE",
        ),
    ] = None
    norm: Annotated[
        str | None, _option(f"The norm of x that is minimised or penalised: {', '.join(_NORMS)}.")
    ] = None
    weights: Annotated[
        str | None,
        _option("The weights in the norm of x: one for each column, or for each group.", "FILE"),
    ] = None
    groups: Annotated[
        str | None,
        _option("For --norm group: a label for each column, which names its group.", "FILE"),
    ] = None
    shape: Annotated[
        str | None,
        _option(
            "The shape of x as a matrix, for a nuclear norm. For matrix-completion, it makes the "
            "rows and columns of the table places from 0 on, and not identifiers.",
            "MxN",
        ),
    ] = None
    l1: Annotated[
        float | None,
        _option(
            "The weight of the l1 norm in matrix-completion, image-decomposition or --norm "
            "sparse-plus-low-rank."
        ),
    ] = None
    nuclear: Annotated[
        float | None,
        _option(
            "The weight of the nuclear norm in matrix-completion, image-decomposition or "
            "--norm sparse-plus-low-rank."
        ),
    ] = None
    tv: Annotated[
        float | None, _option("The weight of the total variation in image-decomposition.")
    ] = None
    loss: Annotated[
        str | None,
        _option(
            "The loss of lasso: squared, or logistic for labels of two kinds. That on the observed "
            "cells of matrix-completion: squared, absolute or hinge."
        ),
    ] = None
    l1_ratio: Annotated[
        float | None,
        _option(
            "The share of the norm in the penalty of lasso; the rest is a ridge. 1 by default."
        ),
    ] = None
    sample_weight: Annotated[
        str | None,
        _option("For lasso: the column or the file that has a weight for each row.", "NAME|FILE"),
    ] = None
    covariates: Annotated[
        str | None,
        _option(
            "For lasso: columns of the table, or a file of further ones, that are not penalised.",
            "NAME,NAME,...|FILE",
        ),
    ] = None
    nonnegative: Annotated[
        bool, _option("Require x >= 0 in basis-pursuit or lasso.", None, "--nonnegative")
    ] = False
    intercept: Annotated[
        bool, _option("Let lasso fit a constant that is not penalised.", None, "--intercept")
    ] = False
    standardize: Annotated[
        bool,
        _option(
            "Let lasso penalise as if each column had a standard deviation of 1.",
            None,
            "--standardize",
        ),
    ] = False
    contrast: Annotated[
        str | None,
        _option(
            "For dantzig: the matrix whose columns must not correlate with the residual. By"
            " default the matrix itself.",
            "SOURCE",
        ),
    ] = None
    radius: Annotated[
        float | None,
        _option(
            "The l2 norm that l1-svm allows the slacks. By default the largest absolute entry."
        ),
    ] = None
    d: Annotated[
        int | None, _option("The dimension of the subspace that low-dim-approx seeks.", None, "--d")
    ] = None
    normalize: Annotated[
        bool,
        _option("Let low-dim-approx take each row as scaled to length 1.", None, "--normalize"),
    ] = False
    x_domain: Annotated[
        str | None,
        _option(
            "The set that x lies in, for a saddle problem: a product like "
            "simplex:5,ball:3,l1-ball:4:0.5,spectahedron:2, with sizes and radii."
        ),
    ] = None
    y_domain: Annotated[
        str | None,
        _option("The set that y lies in, for a saddle problem: a product like simplex:5,ball:3."),
    ] = None
    c: Annotated[
        str | None,
        _option(
            "The linear term in x of a saddle problem: a number for each column.", "FILE", "--c"
        ),
    ] = None
    constant: Annotated[float | None, _option("The constant term of a saddle problem.")] = None
    b_rho: Annotated[
        str | None,
        _option("For parametric-saddle: the linear term in y that rho multiplies.", "FILE"),
    ] = None
    constant_rho: Annotated[
        float | None, _option("For parametric-saddle: the constant term that rho multiplies.")
    ] = None
    scaled: Annotated[
        int | None,
        _option("For parametric-saddle: how many of the last sets in --x-domain rho multiplies."),
    ] = None
    rho_max: Annotated[
        float | None, _option("For parametric-saddle: seek no rho larger than this.")
    ] = None

    def _response(self, inputs: Inputs, matrix: "mpdist.Matrix", role: str) -> Any:
        """The column of --response, or else the labels of a libsvm file."""
        from mpdist.matrix.opening import labels_of

        if self.response is None:
            return labels_of(matrix)
        if role == "labels" or self.loss == "logistic":
            return inputs.column(self.response)
        return inputs.numbers(self.response, "for labels, use --problem lasso --loss logistic")

    def _matrix(
        self, inputs: Inputs, covariates: list[str], given: dict[str, Any]
    ) -> "mpdist.Matrix":
        apart = [self.response] if self.response is not None else []
        apart += inputs.names_in("--folds", given["folds"]) + covariates
        apart += inputs.names_in("--sample-weight", self.sample_weight)
        roles = sorted(BY_ROW - {"covariates"} if covariates else BY_ROW)
        return inputs.matrix(
            apart, files=[(role, given[role]) for role in roles if given.get(role)]
        )

    def build(
        self, inputs: Inputs, b: str | None, folds: str | None, stand_in: dict[str, float]
    ) -> Any:
        """The folds may be a column to keep apart from the matrix. Values may stand in for flags."""
        from mpdist.matrix.matrix import identity_of
        from mpdist.sources.generators.specs import parse_shape

        kind = getattr(mpdist, PROBLEMS[_checks.choice("problem", self.problem, list(PROBLEMS))])
        if self.response is not None and (b is not None or kind.__name__ not in _WITH_RESPONSE):
            raise InputError(f"--response does not go with {'the file B' if b else self.problem}")
        values = {field.name: getattr(self, field.name) for field in fields(self)[2:]} | stand_in
        given = {
            name: v for name, v in (values | {"B": b}).items() if v is not None and v is not False
        }
        covariates = inputs.names_in("--covariates", self.covariates, several=True)
        data: tuple[Any, ...]
        found: dict[str, Any] = {}
        if kind is mpdist.MatrixCompletion:
            shape = parse_shape(given.pop("shape")) if self.shape else None
            data, found = observations.observed(inputs, shape, given.pop("cells", None))
            matrix, (m, n) = None, (0, 0)
        else:
            matrix = self._matrix(inputs, covariates, {**given, "b": b, "folds": folds})
            labelled = kind is mpdist.Lasso and identity_of(matrix).labels is not None
            if b is None and (self.response is not None or labelled):
                given["B"] = matrix
            m, n = matrix.shape
            data = (matrix.rows(range(m)) if kind is mpdist.ImageDecomposition else matrix,)
        parameters, grouped = (
            list(inspect.signature(kind).parameters.values())[len(data) :],
            "groups" in given,
        )
        lengths = {"groups": n, "c": n, "weights": None if grouped else n}
        parsers: dict[str, Callable[[str], Any]] = {
            "shape": parse_shape,
            "contrast": lambda text: inputs.noted(inputs.opened(text)),
        }
        parsers["covariates"] = lambda text: inputs.covariates(text, covariates)
        parsers |= {"X": _domains, "Y": _domains}

        def take(name: str) -> Any:
            value = given.pop(_FLAGS.get(name, name))
            if matrix is not None and value is matrix:
                return self._response(inputs, matrix, name)
            if name in _FILES:
                return inputs.vector(
                    name, value, lengths.get(name, m), words=name == "b" and self.loss == "logistic"
                )
            return parsers[name](value) if name in parsers else value

        def arguments(of: list[inspect.Parameter], owner: str) -> dict[str, Any]:
            flags = {parameter: _FLAGS.get(parameter.name, parameter.name) for parameter in of}
            for parameter, flag in flags.items():
                if parameter.default is parameter.empty and flag not in given:
                    raise InputError(
                        f"{owner} needs {_flag(flag)}{' or --response' * (flag == 'B')}"
                    )
            return {p.name: take(p.name) for p, flag in flags.items() if flag in given}

        owner = f"--problem {self.problem}"
        if any(parameter.name == "norm" for parameter in parameters):
            name = _checks.choice(
                "norm", given.pop("norm", "group" if grouped else "l1"), list(_NORMS)
            )
            norm = getattr(mpdist, _NORMS[name])
            own = list(inspect.signature(norm).parameters.values())
            found["norm"] = norm(**arguments(own, f"--norm {name}"))
            owner += f" with --norm {name}"
        found |= arguments(parameters, owner)
        if given:
            raise InputError(f"{owner} does not take {_flag(next(iter(given)))}")
        return kind(*data, **found)


def _flag(name: str) -> str:
    return "the file B" if name == "B" else f"--{name.replace('_', '-')}"


def _domains(text: str) -> list[Any]:
    kinds: dict[str, Callable[..., Any]] = {
        "simplex": mpdist.Simplex,
        "spectahedron": mpdist.Spectahedron,
        "ball": lambda n, radius=1.0: mpdist.Ball(n, 2, radius),
        "l1-ball": lambda n, radius=1.0: mpdist.Ball(n, 1, radius),
    }
    found = []
    for part in text.split(","):
        try:
            name, size, *radius = part.strip().split(":")
            found.append(kinds[name](int(size), *map(float, radius)))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{part!r} is not a domain; write simplex:N, spectahedron:N, ball:N[:RADIUS] or "
                "l1-ball:N[:RADIUS]"
            ) from None
    return found
