"""A user's own grid of trials, from a TOML file."""

import codecs
import itertools
import tomllib
from collections.abc import Callable
from typing import Any

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.experiments.randomized_l1 import recovery
from mpdist.experiments.trials import Experiment, Plot, Trial
from mpdist.methods.registry import METHODS
from mpdist.sources.generators.specs import parse_shape
from mpdist.storage.location import Location


def _method(given: object) -> dict[str, Any]:
    options = dict(given) if isinstance(given, dict) else {"name": given}
    name = _checks.choice(
        "method", options.pop("name", None), ["auto", "working-set", "dmp", "smp", "sa"]
    )
    for option in options:
        if not hasattr(METHODS.get(name), option) or option.startswith("_"):
            raise InputError(f"the method {name} has no option {option!r}")
    if options:
        METHODS[name](**options)
    return {"name": name, **options}


#: For each key, the argument of a trial that it varies, its check, and its default.
_AXES: dict[str, tuple[str, Callable[[Any], Any], Any]] = {
    "shapes": ("shape", lambda text: "{}x{}".format(*parse_shape(str(text))), []),
    "p": ("p", lambda p: f"{_checks.fit_order(p):g}", [2]),
    "methods": ("method", _method, ["auto"]),
    "seeds": ("seed", lambda seed: _checks.integer("each seed", seed, least=0), [0]),
    "workers": (
        "workers",
        lambda count: _checks.integer("each number of workers", count, least=1),
        None,
    ),
}
_SETTINGS = "eps", "max_seconds"


def read(file: Location) -> tuple[Experiment, int | None]:
    """The experiment, and the most workers that a trial of it asks for."""
    if file.info() is None:
        raise InputError(f"there is no file at {file}")
    data = file.read()
    try:
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        given = tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig", "replace"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file} is not TOML: {error}") from None
    for key in given:
        _checks.choice(f"key in {file}:", key, [*_AXES, *_SETTINGS])
    axes = {}
    for key, (name, check, default) in _AXES.items():
        if (values := given.get(key, default)) == []:
            raise InputError(f"{key} in {file} must list at least one value")
        if values is not None:
            checked = map(check, values if isinstance(values, list) else [values])
            axes[name] = list({str(value): value for value in checked}.values())
    fixed = {
        key: _checks.number(key, given[key], positive=True) for key in _SETTINGS if key in given
    }
    trials = [
        Trial(recovery, dict(zip(axes, values, strict=True)) | fixed, spread="workers" in axes)
        for values in itertools.product(*axes.values())
    ]
    series = [name for name in ("method", "p", "workers") if len(axes.get(name, ())) > 1]
    plot = Plot("shape", [["seconds"], ["passes"]], series)
    return Experiment(trials, plot, "One row for each trial."), max(axes.get("workers", [None]))
