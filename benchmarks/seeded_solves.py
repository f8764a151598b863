"""A seeded set of short solves that spans the public interface, for `against_commit.py`.

`python seeded_solves.py PACKAGE FILE solve NAME...` pickles the outcomes of the named cases to FILE,
and fails unless mpdist was imported from the folder PACKAGE. With `list` in the place of `solve`, it
pickles the names of all cases, and of the files that define them.
"""

import itertools
import pickle
import sys
import tempfile
import warnings
from dataclasses import fields
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse
import zarr
from scipy.sparse.linalg import aslinearoperator

import mpdist
import mpdist.sklearn
from mpdist import DMP, SA, SMP, BasisPursuit, Lasso, WorkingSet, terms

# Ahead of this folder, which has a `family` of its own.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
from family import CASES, WEIGHTS, A, B, Penalized, Pursuit, Regression
from sums import COLS, LOW, ROWS, SUMS

TESTS = Path(__file__).resolve().parents[1] / "tests/support"
#: A run stops at whichever comes first. Sums of terms without a matrix make no passes.
PASSES, STEPS = 250, 200
GRADIENT = ["fast-gradient", "primal-gradient", "dual-gradient"]
METHODS = ["auto", "working-set", "dmp", "smp", "sa", *GRADIENT, "comp", "papc", "semi-mp"]

RNG = np.random.default_rng(2)
#: Wide enough that working sets take several rounds, and drop columns.
WIDE = RNG.standard_normal((60, 900)) + 0.5 * RNG.standard_normal((60, 1))
WIDE_B = WIDE[:, :14] @ RNG.uniform(1, 3, 14) + 0.05 * RNG.standard_normal(60)
#: Tall enough that the uniform fit works on a set of rows.
TALL = RNG.standard_normal((700, 50))
TALL_B = TALL[:, :5].sum(axis=1) + RNG.uniform(-0.1, 0.1, 700)
COMPLEX = A + 1j * RNG.standard_normal(A.shape)
COMPLEX_B = COMPLEX[:, [3, 4, 17]] @ [2, -1j, 1 + 1j] + 0.1 * B
CONSTANT_COLUMNS = np.hstack([A + 3, np.full((len(A), 1), 0.1), np.zeros((len(A), 1))])


def instances():
    """From a name to a function that makes the problem."""
    cases = CASES | {
        **{f"pursuit-{n}-{p}": Pursuit(n, p) for n in ("l1", "weighted") for p in ("2", "inf")},
        "lasso-weighted": Regression("weighted"),
        "lasso-only-standardized": Regression("l1", standardize=True),
        "lasso-weighted-standardized": Regression("weighted", intercept=True, standardize=True),
        "lasso-nuclear-intercept": Regression("nuclear", intercept=True),
        "penalized-l1-inf": Penalized("l1", "inf"),
    }
    made = {name: partial(case.problem, case.matrix) for name, case in cases.items()}
    made |= {f"sum-{name}": partial(case.problem, A) for name, case in SUMS.items()}
    for p in 2, "inf":
        made |= {
            f"pursuit-exact-{p}": partial(BasisPursuit, A, B, 0, p),
            f"pursuit-nonnegative-{p}": partial(BasisPursuit, A, B, 0.8, p, nonnegative=True),
            f"pursuit-complex-{p}": partial(BasisPursuit, COMPLEX, COMPLEX_B, 0.3, p),
            f"pursuit-complex-b-{p}": partial(BasisPursuit, A, COMPLEX_B, 0.3, p),
            f"infeasible-pursuit-{p}": partial(BasisPursuit, A[:, 20:28], B, 0.1, p),
            f"infeasible-nonnegative-{p}": partial(
                BasisPursuit, np.abs(A), B, 0.1, p, nonnegative=True
            ),
        }
    game = A, mpdist.Simplex(40), mpdist.Simplex(24)
    return made | {
        **{f"wide-{name}": partial(make, WIDE) for name, make in ON_WIDE.items()},
        "tall-pursuit-inf": partial(BasisPursuit, TALL, TALL_B, 0.11, "inf"),
        "pursuit-zero-is-feasible": partial(BasisPursuit, A, B, 100),
        "lasso-zero-is-optimal": partial(Lasso, A, B, 1000),
        "lasso-constant-columns": partial(
            Lasso, CONSTANT_COLUMNS, B, 0.5, intercept=True, standardize=True
        ),
        "svm-radius": partial(mpdist.L1SVM, A, B > 0, radius=0.3),
        "subspace-normalized": partial(mpdist.LowDimApprox, A[:, :5], 2, normalize=True),
        "parametric-rho-max": partial(mpdist.ParametricSaddle, *game, constant=-5, rho_max=7),
        "infeasible-parametric": partial(
            mpdist.ParametricSaddle, *game, constant=5, constant_rho=1
        ),
        "infeasible-sum": lambda: mpdist.Composite(
            [terms.L1(), terms.Box(1, 2), terms.Ball(1.0, np.ones((1, 5)))]
        ),
        "sum-equation": lambda: mpdist.Composite([terms.L1(), terms.Ball(0, A, -B)]),
        "sum-stretches": lambda: mpdist.Composite(
            [
                terms.Squared(A[:, :30], -B, on=slice(0, 30)),
                terms.Hinge(np.sign(B), A[:, 10:], weight=0.5, on=slice(10, 40)),
                terms.Nuclear((4, 5), weight=2, on=slice(0, 20)),
                terms.Group(np.arange(20) // 4, weight=2, on=slice(20, 40)),
                terms.SumBound([terms.L1(on=slice(5, 35))], 3),
            ]
        ),
    }


ON_WIDE = {
    "pursuit-2": lambda S: BasisPursuit(S, WIDE_B, 0.5),
    "pursuit-inf": lambda S: BasisPursuit(S, WIDE_B, 0.2, "inf"),
    "pursuit-weighted": lambda S: BasisPursuit(
        S, WIDE_B, 0.5, norm=mpdist.L1(np.resize(WEIGHTS, 900))
    ),
    "pursuit-group": lambda S: BasisPursuit(
        S, WIDE_B, 0.5, norm=mpdist.GroupL2(np.arange(900) // 3)
    ),
    "lasso": lambda S: Lasso(S, WIDE_B, 4.0, intercept=True, standardize=True),
    "dantzig": lambda S: mpdist.Dantzig(S, WIDE_B, 20.0),
    "svm": lambda S: mpdist.L1SVM(S, WIDE_B > 0),
}
PROBLEMS = instances()


def after(steps):
    count = itertools.count(1)
    return lambda _: next(count) >= steps


def solved(make, method, **options):
    options = {"max_passes": PASSES, "callback": after(STEPS)} | options
    return mpdist.solve(make(), method=method, **options)


def label(method):
    """Its class and the options that are not defaults."""
    if isinstance(method, str):
        return method
    default = type(method)()
    given = (f.name for f in fields(method) if getattr(method, f.name) != getattr(default, f.name))
    return (
        f"{type(method).__name__}({','.join(f'{k}={getattr(method, k)}' for k in sorted(given))})"
    )


def crossed(names, methods, **options):
    for name, method in itertools.product(names, methods):
        title = " ".join([name, label(method), *(f"{k}={v}" for k, v in options.items())])
        yield title, partial(solved, PROBLEMS[name], method, **options)


def every_method():
    """A method that does not fit must stay refused, so those pairs are cases too."""
    yield from crossed(PROBLEMS, METHODS)


def mirror_prox_options():
    balls = ["pursuit-l1-2", "pursuit-l1-inf", "pursuit-group-blocks", "pursuit-nuclear-2"]
    balls += ["penalized-weighted-inf"]
    simplices = ["game", "saddle", "parametric", "svm", "subspace"]
    yield from crossed(
        [*balls, "pursuit-sum-inf", "dantzig"], [DMP(geometry="power"), DMP(geometry="entropy")]
    )
    yield from crossed(simplices, [DMP(geometry="entropy"), SMP(k=8, geometry="entropy")])
    yield from crossed(balls, [SMP(k=8), SMP(k=8, geometry="power")])
    restarts = "C00", "B25", "B100", "L75", "C00E", "B25E", "L75E", "C00P", "B25P", "L75P"
    yield from crossed(balls[:2], [DMP(restart=restart) for restart in restarts])
    yield from crossed(balls[:1], [SMP(k=8, restart=r) for r in ("C00E", "B25P", "L75")])
    rules = [
        {},
        {"implementation": "basic"},
        {"steps": "offline"},
        {"steps": "offline", "horizon": 300},
        {"steps": "offline", "implementation": "basic"},
    ]
    sampled = [
        kind(k=6, anchored=anchored, **rule)
        for kind, anchored, rule in itertools.product((SMP, SA), (True, False), rules)
    ]
    yield from crossed(["pursuit-l1-inf", "game"], sampled)
    papers = [kind(k=6, restart="C00E", anchored=False) for kind in (SMP, SA)]
    yield from crossed(["pursuit-l1-2", *simplices], papers)
    yield from crossed(["pursuit-l1-2", "pursuit-weighted-2"], [SMP(k=8, preprocess=True)])
    yield from crossed(["pursuit-l1-2", "game"], [SMP(k=8)], seed=7)


def other_options():
    kinds = mpdist.FastGradient, mpdist.PrimalGradient, mpdist.DualGradient
    lassos = ["lasso-l1", "lasso-standardized", "lasso-nuclear", "lasso-sum"]
    yield from crossed(lassos, [kind(geometry="power") for kind in kinds])
    yield from crossed(lassos, [mpdist.FastGradient(adaptive=False)])
    wide = [f"wide-{name}" for name in ON_WIDE]
    yield from crossed(wide, [WorkingSet(max_columns=6), WorkingSet(max_columns=70)])
    yield from crossed(wide, ["working-set"], eps=1e-8)
    yield from crossed(wide, ["working-set"], max_passes=3)
    yield from crossed(["pursuit-l1-2", "lasso-l1", "svm"], ["working-set"], eps=1e-17)
    yield from crossed(["sum-semi-separable"], [mpdist.CoMP(penalty=p) for p in (0.1, 50)])
    yield from crossed(["sum-completion-squared-0"], [mpdist.SemiMP(max_rank=2)])
    saddles = ["pursuit-l1-2", "penalized-l1-2", "game", "parametric", "svm", "subspace"]
    yield from crossed(saddles, ["dmp", SMP(k=16)], eps=0.3)
    yield from crossed(["sum-fused", "sum-nonnegative", "sum-image"], ["comp", "papc"], eps=0.3)
    patient = {"max_passes": 20000, "callback": None}
    yield from crossed(["infeasible-sum"], ["comp", "papc"], **patient)
    yield from crossed(["infeasible-pursuit-2", "infeasible-pursuit-inf"], ["dmp"], **patient)


def sweeps():
    def swept(name, values, method):
        return mpdist.sweep(
            PROBLEMS[name](), values, method=method, max_passes=2 * PASSES, eps=0.05
        )

    outgrown = WorkingSet(max_columns=6)
    for name, values, methods in [
        ("pursuit-l1-2", [3, 1, 0.3], ["auto", "dmp", SMP(k=16), outgrown]),
        ("wide-pursuit-inf", [2, 1, 0.2], ["auto"]),
        ("infeasible-pursuit-2", [12, 0.1], ["auto"]),
        ("lasso-standardized", [30, 5, 1.5], ["auto", *GRADIENT, outgrown]),
        ("wide-lasso", [200, 50, 10, 4], ["auto"]),
        ("dantzig", [10, 3, 1], ["auto", "dmp"]),
        ("penalized-l1-2", [0.3, 0.5], ["auto"]),
    ]:
        for method in methods:
            yield f"sweep {name} {label(method)}", partial(swept, name, values, method)

    def path():
        problem = PROBLEMS["lasso-intercept"]()
        return mpdist.sweep(problem, problem.lam_max() * np.geomspace(1, 0.05, 8))

    yield "sweep from lam_max", path


def second_runs():
    def warm(make, method):
        return solved(
            make, method, start=solved(make, method, callback=after(2 + 18 * slow(method)))
        )

    def resumed(make, method):
        with tempfile.TemporaryDirectory() as out:
            solved(make, method, out=out, callback=after(2 + 18 * slow(method)))
            return mpdist.resume(out, problem=make(), callback=after(40))

    def slow(method):
        return method != "working-set"

    saddles = ["pursuit-l1-2", "pursuit-sum-inf", "penalized-l1-2", "dantzig", "saddle"]
    saddles += ["parametric", "svm", "subspace"]
    for names, methods in [
        ([f"wide-{name}" for name in ON_WIDE], ["working-set"]),
        (saddles, ["dmp"]),
        (["pursuit-l1-2"], [SMP(k=8), SMP(k=8, preprocess=True), DMP(geometry="entropy")]),
        (["lasso-standardized", "lasso-sum"], GRADIENT),
        (["sum-fused", "sum-semi-separable", "sum-image"], ["comp", "papc"]),
        (["sum-completion-squared-0", "sum-completion-hinge-0.1"], ["semi-mp"]),
    ]:
        for name, method in itertools.product(names, methods):
            yield f"start {name} {label(method)}", partial(warm, PROBLEMS[name], method)
            yield f"resume {name} {label(method)}", partial(resumed, PROBLEMS[name], method)


def chunked(chunks, path):
    zarr.create_array(path, data=WIDE, chunks=chunks)
    return path


def ingested(path):
    mpdist.ingest(WIDE, path)
    return path


def saved(path):
    np.save(path.with_suffix(".npy"), WIDE)
    return path.with_suffix(".npy")


#: From a free path to a matrix of the shape of WIDE.
SOURCES = {
    "float32": lambda _: WIDE.astype(np.float32),
    "fortran": lambda _: np.asfortranarray(WIDE),
    "sparse": lambda _: scipy.sparse.csr_array(WIDE * (np.abs(WIDE) > 1)),
    "gaussian": lambda _: "gaussian:60x900?seed=1",
    "rademacher": lambda _: "rademacher:60x900?seed=1",
    "dct": lambda _: "dct:60x900?seed=1&scale=30",
    "formula": lambda _: mpdist.generated(WIDE.shape, lambda i, j: WIDE[np.ix_(i, j)]),
    "rank-one": lambda _: mpdist.rank_one(WIDE[:, :30], WIDE[:, 30:60]),
    "operator": lambda _: aslinearoperator(WIDE),
    # With square chunks, working sets keep the best columns as a pass goes by.
    "zarr-square": partial(chunked, (30, 30)),
    "zarr-rows": partial(chunked, (10, 900)),
    "zarr-columns": partial(chunked, (60, 100)),
    "native": ingested,
    "npy": saved,
}


def sources():
    def from_source(kind, name, method):
        with (
            tempfile.TemporaryDirectory() as folder,
            mpdist.open_matrix(SOURCES[kind](Path(folder) / "A")) as matrix,
        ):
            return solved(partial(ON_WIDE[name], matrix), method, max_passes=30, callback=after(30))

    pairs = [
        (name, "auto") for name in ("pursuit-2", "pursuit-weighted", "lasso", "dantzig", "svm")
    ]
    pairs += [("pursuit-inf", method) for method in ("auto", "dmp", SMP(k=8))]
    for kind, (name, method) in itertools.product(SOURCES, pairs):
        yield f"source {kind} {name} {label(method)}", partial(from_source, kind, name, method)
    nuclear = partial(
        BasisPursuit, mpdist.rank_one(A[:, :5], A[:, 5:13]), B, 0.3, norm=mpdist.Nuclear((5, 8))
    )
    yield "source rank-one pursuit-nuclear SMP(k=2)", partial(solved, nuclear, SMP(k=2))


def choices_of_auto():
    """Short memory and large sizes, where `auto` takes another method."""

    def cramped(kind, shape, eps):
        matrix = mpdist.open_matrix(f"gaussian:{shape}", memory="1MB")
        b = matrix.columns([1, 2, 3]).sum(axis=1)
        return solved(partial(kind, matrix, b, 1.0), "auto", eps=eps, callback=after(5))

    for kind, shape, eps in [
        (BasisPursuit, "5000x8000", 1.0),
        (BasisPursuit, "5000x100", 1e-3),
        (Lasso, "5000x100", 1e-3),
    ]:
        yield f"auto in 1MB {kind.__name__} {shape}", partial(cramped, kind, shape, eps)
    cells = (300, 300), 30 * ROWS, 20 * COLS, LOW[ROWS, COLS]
    large = partial(mpdist.MatrixCompletion, *cells, nuclear=1.5)
    yield "auto large completion", partial(solved, large, "auto", max_passes=3000, eps=2.0)


def estimators():
    def fitted(kind, X, y, **options):
        return getattr(mpdist.sklearn, kind)(**options).fit(X, y)

    matrices = {
        "shifted": A + WEIGHTS,
        "constant-columns": CONSTANT_COLUMNS,
        "sparse": scipy.sparse.csr_array(A * (np.abs(A) > 0.5)),
        "float32": (A + WEIGHTS).astype(np.float32),
        "narrow": A[:, 20:26],
    }
    alphas = {"Lasso": 0.05, "BasisPursuitDenoising": 0.1, "DantzigSelector": 0.05}
    for name, X in matrices.items():
        for (kind, alpha), intercept in itertools.product(alphas.items(), (True, False)):
            fit = partial(fitted, kind, X, B + 2, alpha=alpha, fit_intercept=intercept)
            yield f"sklearn {kind} {name} fit_intercept={intercept}", fit
        for cuts in [0], [-1, 1]:
            fit = partial(fitted, "L1SVC", X, np.digitize(B, cuts))
            yield f"sklearn L1SVC {name} {len(cuts) + 1} classes", fit
    for kind, alpha in alphas.items():
        for options in {"tol": 1e-8}, {"max_passes": 4}:
            fit = partial(fitted, kind, WIDE, WIDE_B, alpha=alpha, **options)
            yield f"sklearn {kind} wide {options}", fit
    yield "sklearn L1SVC radius", partial(fitted, "L1SVC", A, B > 0, radius=0.3)


SOLVES = dict(
    itertools.chain(
        every_method(),
        mirror_prox_options(),
        other_options(),
        sweeps(),
        second_runs(),
        sources(),
        choices_of_auto(),
        estimators(),
    )
)


def joined(values):
    return np.concatenate([np.zeros(0), *(np.ravel(v) for v in values if v is not None)])


def outcome(solve):
    """Lists, with an item for each result, and arrays, with those of all results end to end."""
    try:
        answer = solve()
    except mpdist.InputError as error:
        return {"refused": str(error)}
    except Exception as error:
        return {"crashed": repr(error)}
    found = {}
    if hasattr(answer, "coef_"):
        found = {"coef_": np.ravel(answer.coef_), "intercept_": np.ravel(answer.intercept_)}
        answer = getattr(answer, "results_", None) or answer.result_
    results = answer if isinstance(answer, list) else [answer]
    for name in "status", "method":
        found[name] = [str(getattr(result, name)) for result in results]
    for name in "passes", "calls", "stages":
        found[name] = [getattr(result, name) for result in results]
    for name in "x", "y", "eps", "least_delta", "intercept", "parts", "subspace", "deviation":
        found[name] = joined(getattr(result, name) for result in results)
    # Together, because a residual that is all rounding has no scale of its own.
    figures = "objective", "lower_bound", "upper_bound", "residual"
    found["certificate"] = joined(getattr(result, name) for result in results for name in figures)
    return found


def main(package, file, action, *names):
    warnings.simplefilter("ignore")
    if action == "solve":
        answer = {name: outcome(SOLVES[name]) for name in names}
    else:
        files = {getattr(module, "__file__", None) or "" for module in list(sys.modules.values())}
        answer = (
            list(SOLVES),
            [__file__, *sorted(f for f in files if Path(f).is_relative_to(TESTS))],
        )
    # Every module, because an editable install supplies any that the package lacks.
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "mpdist" and not Path(module.__file__).is_relative_to(package):
            sys.exit(f"{name} came from {module.__file__}, not from {package}")
    Path(file).write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    main(*sys.argv[1:])
