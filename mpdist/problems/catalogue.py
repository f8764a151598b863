"""The classes that a run folder may name."""

from collections.abc import Callable
from typing import Any

from mpdist.problems.basis_pursuit import BasisPursuit
from mpdist.problems.norms import L1

KINDS: dict[str, Callable[..., Any]] = {kind.__name__: kind for kind in (BasisPursuit, L1)}
