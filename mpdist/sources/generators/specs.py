"""Generator specs, such as `rademacher:32000x64000?seed=1&scale=0.5`."""

import math
import re

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.sources.generators.dct import PartialDct
from mpdist.sources.generators.gaussian import Gaussian
from mpdist.sources.generators.rademacher import Rademacher
from mpdist.sources.generators.seeded import SeededGenerator

GENERATORS: dict[str, type[SeededGenerator]] = {
    "rademacher": Rademacher,
    "gaussian": Gaussian,
    "dct": PartialDct,
}


def is_spec(text: str) -> bool:
    """Whether the text is meant as a spec, be it a mistyped one."""
    name, colon, rest = text.partition(":")
    shaped = re.fullmatch(r"\w\w+:\d+x\d+(\?.*)?", text) is not None
    return shaped or bool(colon and name in GENERATORS and not rest.startswith("//"))


def parse_shape(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,12})[x×](\d{1,12})", text.strip().lower())):
        raise InputError(f"a shape is written like 32000x64000, not {text!r}")
    return _checks.matrix_shape((int(match[1]), int(match[2])))


def from_spec(text: str) -> SeededGenerator:
    name, _, rest = text.partition(":")
    shape, _, query = rest.partition("?")
    generator = GENERATORS[_checks.choice("generator", name, list(GENERATORS))]
    options: dict[str, str] = {}
    for item in filter(None, query.split("&")):
        key, _, value = item.partition("=")
        if _checks.choice("generator option", key, ["seed", "scale"]) in options:
            raise InputError(f"{key} is given twice in {text!r}")
        options[key] = value
    try:
        seed, scale = int(options.get("seed", 0)), float(options.get("scale", 1))
    except ValueError:
        seed, scale = -1, math.nan
    if not (0 <= seed < 2**64 and math.isfinite(scale)):
        raise InputError(
            f"in {text!r}, seed must be a whole number from 0 to 2^64 - 1 and scale a finite number"
        )
    return generator(parse_shape(shape), seed, scale)
