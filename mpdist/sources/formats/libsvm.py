"""The libsvm format: on each line a label, and then index:value for the entries that are not 0."""

import math
import re
from array import array as Buffer
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.formats import choice, loading
from mpdist.sources.formats.parsing.lines import Line, TextFile
from mpdist.sources.source import Source
from mpdist.storage.location import Location

_QUERY = re.compile(r"\sqid:\d+")
_SAMPLE = re.compile(r"\s*[-+−\d.]\S*\s+(qid:\d+\s+)?\d+:[-+−\d.eE]+(\s|#|$)")


def recognises(location: Location) -> bool:
    """By the first line that holds more than a label."""
    with closing(TextFile(location).batches()) as batches:
        lines = next((lines for _, lines in batches if lines), [])
    longer = (line.text for line in lines if len(line.text.split(maxsplit=1)) > 1)
    return bool(_SAMPLE.match(next(longer, "")))


def matrix(location: Location, array: str | None, memory: int) -> Source:
    choice.unnamed(location, array, vector=False)
    labels, starts, indices, values = Buffer("d"), Buffer("q", [0]), Buffer("q"), Buffer("d")
    for _, lines in TextFile(location).batches():
        for line in lines:
            label, columns, entries = _parse(location, line)
            labels.append(label)
            indices.extend(columns)
            values.extend(entries)
            starts.append(len(indices))
        size = loading.sparse_size((len(labels),), len(indices))
        loading.require_room(location, size, memory, loading.KEEP_SPARSE)
    # Indices count from 1, unless a 0 shows that they do not.
    numbers: Any = np.asarray(indices)
    numbers = numbers - min(1, numbers.min(initial=1))
    shape = len(labels), int(numbers.max(initial=-1)) + 1
    loading.require_room(
        location, loading.sparse_size(shape, len(numbers)), memory, loading.KEEP_SPARSE
    )
    source = SparseSource(scipy.sparse.csr_array((values, numbers, starts), shape))
    source.identity = replace(source.identity, labels=np.array(labels))
    return source


def vector(location: Location, array: str | None, length: int | None) -> Array:
    """The labels."""
    choice.unnamed(location, array, vector=True)
    batches = TextFile(location).batches()
    return np.array([_parse(location, line)[0] for _, lines in batches for line in lines])


def _parse(location: Location, line: Line) -> tuple[float, list[int], list[float]]:
    word, *pairs = _QUERY.sub("", line.text.partition("#")[0]).replace("−", "-").split() or [""]
    columns, entries, expected = [], [], "a numeric label"
    try:
        label, expected = _number(word), "index:value"
        for word in pairs:
            index, _, value = word.partition(":")
            if not index.isdecimal() or len(index) > 12:
                raise ValueError
            columns.append(int(index))
            entries.append(_number(value))
    except ValueError:
        raise InputError(
            f"line {line.number} of {location} has {word[:40]!r} where libsvm has {expected}"
        ) from None
    if len(set(columns)) < len(columns):
        raise InputError(f"line {line.number} of {location} has an index twice")
    return label, columns, entries


def _number(text: str) -> float:
    if "_" in text or not math.isfinite(value := float(text)):
        raise ValueError
    return value
