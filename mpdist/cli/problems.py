"""The options that describe a problem, and the problem that they make."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

import mpdist
from mpdist import _checks
from mpdist._arrays import Array
from mpdist.cli import observations
from mpdist.cli.table import Inputs
from mpdist.errors import InputError

if TYPE_CHECKING:
    from mpdist.cli.row_inputs import RowInputs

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
#: The files that have an entry for each column, or for each group.
_BY_COLUMN = "weights", "groups", "c"
_WITH_RESPONSE = "BasisPursuit", "Lasso", "Dantzig", "PenalizedRecovery", "L1SVM"
_FLAGS = {"X": "x_domain", "Y": "y_domain", "b": "B", "labels": "B"}


class RowFiles(NamedTuple):
    """What other options say of the rows: the file B, --b-array, --folds and --match-rows."""

    b: str | None
    b_array: str | None
    folds: str | None
    match: str


def _option(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="The problem")


@dataclass(frozen=True)
class Description:
    problem: Annotated[str, _option(f"What to solve: {', '.join(PROBLEMS)}.")] = "basis-pursuit"
    response: Annotated[
        str | None,
        _option(
            "The column that is b, or the labels: one of the file B if that is given, and else of "
            "the matrix's table, obs or .fam. Rows where it is missing are left out.",
            "NAME",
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
            "The loss of lasso: squared, logistic for labels of two kinds, or poisson for counts. That "
            "on the observed cells of matrix-completion: squared, absolute or hinge."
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
            "For lasso: columns that are not penalised, by their names or as whole files, with "
            "commas between.",
            "NAME|FILE,...",
        ),
    ] = None
    offset: Annotated[
        str | None,
        _option(
            "For lasso: the column or the file with a known number to add to each row's linear "
            "predictor, such as the logarithm of its exposure.",
            "NAME|FILE",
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

    def _rows(self, inputs: Inputs, files: RowFiles, kind: type) -> "RowInputs":
        from mpdist.cli.row_inputs import FILES, NAMES_OR_FILES, Response, RowInputs
        from mpdist.families.registry import family_named

        is_fitted = kind.__name__ in _WITH_RESPONSE
        labels = kind is mpdist.L1SVM
        if kind is mpdist.Lasso and self.loss is not None:
            labels = family_named(self.loss).takes_labels
        response = Response(files.b, files.b_array, self.response, labels, is_fitted)
        own = vars(self) | {"folds": files.folds}
        given = {role: own[role] for role in (*NAMES_OR_FILES, *FILES) if own[role] is not None}
        return RowInputs(inputs, response, given, files.match)

    def build(
        self, inputs: Inputs, files: RowFiles, stand_in: dict[str, float]
    ) -> tuple[Any, Array | None]:
        """The problem, and the fold of each row if that is given. Values may stand in for flags."""
        from mpdist.matrix.matrix import identity_of
        from mpdist.sources.generators.specs import parse_shape

        kind = getattr(mpdist, PROBLEMS[_checks.choice("problem", self.problem, list(PROBLEMS))])
        if self.response is not None and kind.__name__ not in _WITH_RESPONSE:
            raise InputError(f"--response does not go with {self.problem}")
        values = {field.name: getattr(self, field.name) for field in fields(self)[2:]} | stand_in
        given = {
            name: v
            for name, v in (values | {"B": files.b}).items()
            if v is not None and v is not False
        }
        data: tuple[Any, ...]
        found: dict[str, Any] = {}
        if kind is mpdist.MatrixCompletion:
            shape = parse_shape(given.pop("shape")) if self.shape else None
            data, found = observations.observed(inputs, shape, given.pop("cells", None))
            matrix, folds = None, None
        else:
            rows = self._rows(inputs, files, kind)
            matrix, folds = rows.matrix, rows.values.pop("folds", None)
            if kind is mpdist.Lasso and (labels := identity_of(matrix).labels) is not None:
                given["B"] = labels
            given |= rows.values
            whole = kind is mpdist.ImageDecomposition
            data = (matrix.rows(range(matrix.shape[0])) if whole else matrix,)
        parameters, grouped = (
            list(inspect.signature(kind).parameters.values())[len(data) :],
            "groups" in given,
        )
        parsers: dict[str, Callable[[str], Any]] = {
            "shape": parse_shape,
            "contrast": lambda text: inputs.noted(inputs.opened(text)),
            "X": _domains,
            "Y": _domains,
        }

        def take(name: str) -> Any:
            value = given.pop(_FLAGS.get(name, name))
            if matrix is not None and name in _BY_COLUMN:
                length = None if grouped and name == "weights" else matrix.shape[1]
                return inputs.by_column(value, matrix, length, words=name == "groups")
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
        return kind(*data, **found), folds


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
