"""What notebooks show."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from mpdist._arrays import Array


def html_table(title: str, facts: Mapping[str, object]) -> str:
    rows = (
        f'<tr><th>{name}</th><td style="text-align:left">{escape(str(value))}</td></tr>'
        for name, value in facts.items()
        if value is not None
    )
    return f"<table><caption>{title}</caption>{''.join(rows)}</table>"


def largest(x: Array, count: int = 10) -> list[int]:
    """The places of its largest nonzeros, in order."""
    used = np.flatnonzero(x)
    return [int(j) for j in used[np.argsort(-np.abs(x[used]), kind="stable")[:count]]]


def label(names: Sequence[str] | None, index: int) -> str:
    """The name of a column, on one line."""
    name = names[index] if names else ""
    return f"x[{index}]" if not name else name if name.isprintable() else repr(name)


def fact_lines(facts: Mapping[str, str]) -> list[str]:
    return [f"  {name:<13}" + text.replace("\n", "\n" + " " * 15) for name, text in facts.items()]
