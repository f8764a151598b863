"""The answer as tables: in CSV for spreadsheets and scripts, and in PLINK's formats."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mpdist.model.model import fit_of
from mpdist.result import Result
from mpdist.runs.outcome import Outcome

NAMES = "coefficients.csv", "path.csv", "errors.csv"
#: For plink2's --score and --read-freq.
PLINK_NAMES = "variants.score", "variants.afreq"


def as_text(name: str) -> str:
    """With an apostrophe before it, if a spreadsheet might take it for a formula."""
    start = unicodedata.normalize("NFKC", name).lstrip()[:1]
    return f"'{name}" if start and (start in "=+-@" or name[0] in "\t\r\n") else name


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text is quoted, and numbers keep all their digits."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerow(header)
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows([as_text(c) if isinstance(c, str) else c for c in row] for row in rows)
    return out.getvalue()


def _nonzeros(result: Result) -> Iterator[tuple[int, str, object]]:
    names, used = result.column_names, np.flatnonzero(result.x)
    for index, value in zip(used.tolist(), result.x[used].tolist(), strict=True):
        yield index, names[index] if names else "", value


def has_coefficients(result: Result) -> bool:
    return isinstance(result.x, np.ndarray) and result.x.ndim == 1


def plink_tables(result: Result) -> dict[str, str]:
    """For genotypes: the weight of each counted allele, and the frequency that fills missing calls."""
    if result.model is None or not (features := fit_of(result.model).features).variants:
        return {}
    weights = [("ID", "A1", "WEIGHT")]
    frequencies = [("#CHROM", "ID", "REF", "ALT", "ALT_FREQS")]
    for j in filter(features.variants.__contains__, np.flatnonzero(result.x).tolist()):
        name, (chromosome, _, counted, other) = features.name(j), features.variants[j]
        # Several alleles that are counted together each get the weight.
        weights += [(name, allele, repr(result.x[j].item())) for allele in counted.split(",")]
        if j in features.means and "," not in counted:
            frequencies.append((chromosome, name, other, counted, repr(features.means[j] / 2)))
    texts = (
        "".join("\t".join(re.sub(r"\s", "_", cell) for cell in row) + "\n" for row in rows)
        for rows in (weights, frequencies)
    )
    return dict(zip(PLINK_NAMES, texts, strict=True))


def tables(outcome: Outcome) -> Iterator[tuple[str, str]]:
    """The name and the text of each that this outcome has."""
    if has_coefficients(outcome.result):
        yield NAMES[0], table(["index", "name", "value"], _nonzeros(outcome.result))
    yield from plink_tables(outcome.result).items()
    if outcome.results is None:
        return
    values = [""] * len(outcome.results) if outcome.values is None else outcome.values.tolist()
    rows = (
        (number, values[number], *entry)
        for number, result in enumerate(outcome.results)
        if has_coefficients(result)
        for entry in _nonzeros(result)
    )
    yield NAMES[1], table(["fit", "parameter", "index", "name", "value"], rows)
    if outcome.errors is not None:
        (errors,), counts = outcome.errors, [int(np.count_nonzero(r.x)) for r in outcome.results]
        header = ["lam", "nonzeros", "mean", *(f"fold {k}" for k in range(len(errors)))]
        yield (
            NAMES[2],
            table(
                header,
                zip(values, counts, errors.mean(axis=0).tolist(), *errors.tolist(), strict=True),
            ),
        )
