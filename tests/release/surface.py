"""The public interface as a record. `python surface.py RELEASE` pins it under that name, if that is new.

Each name, method and command has an entry, of lists of words:

- `takes`: its parameters, as in a signature. Those of a command are its arguments and, after the `*`,
  its flags. `VALUE` marks a flag that takes one, and `...` what may be repeated.
- `is`: the public classes, of mpdist or not, that it derives from.
- `has`: the attributes of a class.
- `instances have`: those after the constructor, or after `fit`. A pinned record leaves out the class's.
- `values`: the members of an enumeration.
"""

import enum
import inspect
import json
import re
import sys
from pathlib import Path

import numpy as np
import typer

import mpdist
import mpdist.sklearn
from mpdist import terms
from mpdist.cli.app import app

FIXTURES = Path(__file__).parents[1] / "fixtures"
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (mpdist, terms, mpdist.sklearn)
    for name in module.__all__
}
PROTOCOLS = "__array__", "__enter__", "__exit__"


def instances():
    """By class, one of each that needs arguments or a `fit`."""
    A = np.array([[1.0, 2, 0, -1], [0, 1, 3, 1], [2, 0, 1, 1], [1, -1, 0, 2]])
    b, labels, domain = A[:, 0], np.array([1, -1, 1, -1]), mpdist.Simplex(4)
    placed = {"weight": 2.0, "on": slice(0, 4)}
    result = mpdist.solve(lasso := mpdist.Lasso(A, b, 0.1))
    made = [
        *(lasso, result, result.history[0], mpdist.open_matrix(A), mpdist.LowRank(A, b, A)),
        *(
            kind(A, b, 0.1)
            for kind in (mpdist.BasisPursuit, mpdist.Dantzig, mpdist.PenalizedRecovery)
        ),
        *(kind(A, domain, domain) for kind in (mpdist.BilinearSaddle, mpdist.ParametricSaddle)),
        mpdist.L1SVM(A, labels),
        mpdist.MatrixGame(A),
        mpdist.LowDimApprox(A, 2, normalize=True),
        mpdist.Composite([terms.Squared(A)]),
        mpdist.SemiSeparable([([terms.L1()], A)], b),
        mpdist.MatrixCompletion((2, 2), [0], [1], [1.0], nuclear=1),
        mpdist.ImageDecomposition(A, nuclear=1, l1=1, tv=1),
        *(mpdist.GroupL2(labels), mpdist.Nuclear((2, 2)), mpdist.SparsePlusLowRank((2, 2), l1=1)),
        *(domain, mpdist.Ball(4), mpdist.Spectahedron(2)),
        *(kind(labels, **placed) for kind in (terms.Hinge, terms.Logistic, terms.Group)),
        terms.Huber(1.0, **placed),
        mpdist.cross_validate(lasso, [1.0], folds=2),
        *(kind((2, 2), **placed) for kind in (terms.Nuclear, terms.TotalVariation)),
        terms.Custom(lambda z: 0, prox=lambda v, step: v, **placed),
        terms.SumBound([terms.L1()], 1),
        mpdist.sklearn.L1SVC().fit(A, labels),
        mpdist.sklearn.Lasso(0.1).fit(A, b),
        mpdist.sklearn.ElasticNet(0.1).fit(A, b),
        mpdist.sklearn.LassoCV(alphas=[0.1], cv=2).fit(A, b),
        mpdist.sklearn.ElasticNetCV(alphas=[0.1], cv=2).fit(A, b),
        mpdist.sklearn.SparseLogisticRegression().fit(A, labels),
        mpdist.sklearn.SparseLogisticRegressionCV(alphas=[0.1], cv=2).fit(A, labels),
        mpdist.sklearn.BasisPursuitDenoising(0.1).fit(A, b),
        mpdist.sklearn.DantzigSelector(0.1).fit(A, b),
    ]
    return {type(instance): instance for instance in made}


def parameters(function, skip=0):
    words = []
    for p in list(inspect.signature(function).parameters.values())[skip:]:
        if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) and "*" not in words:
            words.append("*")
        if p.kind == p.VAR_KEYWORD and function in (getattr(terms, n) for n in terms.__all__):
            words += ["weight=1.0", "on=None"]
        elif p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            name = f"{p.name} (by position only)" if p.kind == p.POSITIONAL_ONLY else p.name
            words.append(name if p.default is p.empty else f"{name}={p.default!r}")
    return words


def is_ours(kind):
    return kind.__module__.partition(".")[0] == "mpdist"


def members(thing, kind):
    """Its public names, but for those that come and go with Python and scikit-learn."""
    foreign = {name for base in kind.__mro__ if not is_ours(base) for name in vars(base)}
    return [
        name
        for name in dir(thing)
        if (name in PROTOCOLS or not name.startswith("_"))
        and name not in foreign
        and not re.fullmatch(r"set_\w+_request", name)
        and hasattr(thing, name)
    ]


def ancestors(kind):
    ours = [name for name, other in PUBLIC.items() if other in kind.__mro__[1:]]
    homes = "builtins", "sklearn.base"
    return ours + [base.__name__ for base in kind.__mro__[1:-1] if base.__module__ in homes]


def class_entries(name, kind, made):
    entry = {"is": ancestors(kind)}
    if issubclass(kind, enum.Enum):
        return {name: entry | {"values": [f"{member.name}={member.value}" for member in kind]}}
    if issubclass(kind, BaseException):
        return {name: entry}
    if kind is not mpdist.Matrix:  # Only `open_matrix` makes one.
        entry = {"takes": parameters(kind)} | entry
    methods = [
        member
        for member in members(kind, kind)
        if inspect.isfunction(getattr(kind, member)) and member not in PROTOCOLS
    ]
    instance = made[kind] if kind in made else bare(kind)
    for key, thing in ("has", kind), ("instances have", instance):
        entry[key] = [member for member in members(thing, kind) if member not in methods]
    signatures = {f"{name}.{m}": {"takes": parameters(getattr(kind, m), 1)} for m in methods}
    return {name: entry} | signatures


def bare(kind):
    """A class that needs arguments, and is not among `instances`, stands in for its instance."""
    return kind() if all("=" in word or word == "*" for word in parameters(kind)) else kind


def command_entries(name, command):
    arguments, flags = [], []
    for p in command.params:
        repeated = "..." * (p.multiple or p.nargs == -1)
        default = "" if p.required else f"={p.default!r}"
        if p.param_type_name == "argument":
            arguments.append(f"{p.name}{repeated}{default}")
        else:
            value = "" if p.is_flag else " VALUE"
            flags += [f"{flag}{value}{repeated}{default}" for flag in (*p.opts, *p.secondary_opts)]
    entries = {name: {"takes": [*arguments, "*", *sorted(flags)]}}
    for word, inner in getattr(command, "commands", {}).items():
        entries |= command_entries(f"{name} {word}", inner)
    return entries


def surface():
    entries, made = {}, instances()
    for name, thing in PUBLIC.items():
        if isinstance(thing, type):
            entries |= class_entries(name, thing, made)
        else:
            entries[name] = {"takes": parameters(thing)} if callable(thing) else {}
    return entries | command_entries("$ mpdist", typer.main.get_command(app))


def line(name, entry):
    own = [word for word in entry.get("instances have", []) if word not in entry["has"]]
    short = {k: v for k, v in (entry | {"instances have": own}).items() if v or k == "takes"}
    return f"  {json.dumps(name)}: {json.dumps(short)}"


if __name__ == "__main__":
    lines = [line(name, entry) for name, entry in surface().items()]
    with (FIXTURES / f"surface-{sys.argv[1]}.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
