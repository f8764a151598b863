"""What a fit remembers of its matrix's columns, so that it can find the same ones in new data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mpdist._arrays import Indices, Vector
from mpdist.matrix.matrix import Matrix, identity_of
from mpdist.sources.names import NO_VARIANT, Variant
from mpdist.sources.reading import Reading


@dataclass(frozen=True, eq=False)
class Features:
    """`means` and `variants` go by the number of a column, and cover those that the fit uses."""

    count: int
    names: list[str] | None = None
    means: Mapping[int, float] = field(default_factory=dict)
    variants: Mapping[int, Variant] = field(default_factory=dict)
    #: Whether all are genotypes, in which a missing entry stands for its column's mean.
    are_genotypes: bool = False
    #: How the fit's file was read, with the index column and the libsvm base that were found in it.
    reading: Reading = field(default_factory=Reading)
    #: False for a run folder that records nothing but the names.
    is_recorded: bool = True

    @staticmethod
    def of(matrix: Matrix, used: Indices, means: Vector | None) -> "Features":
        """`means` are those of the `used` columns, if they are known."""
        identity, numbers = identity_of(matrix), used.tolist()
        known, given = identity.names, identity.origin[1] if identity.origin else Reading()
        variants = known.variants(used)
        index = known.index_column or given.index_column
        return Features(
            matrix.shape[1],
            known.columns,
            {} if means is None else dict(zip(numbers, means.tolist(), strict=True)),
            {j: own for j, own in zip(numbers, variants or (), strict=False) if own != NO_VARIANT},
            identity.form == "packed" or (variants is not None and NO_VARIANT not in variants),
            Reading(
                given.array or identity.array, given.header, index, given.drop, known.libsvm_base
            ),
        )

    def joined(self, other: "Features | None") -> "Features":
        """With the columns that another fit on the same matrix uses."""
        if other is None:
            return self
        means, variants = {**other.means, **self.means}, {**other.variants, **self.variants}
        are_genotypes = self.are_genotypes and other.are_genotypes
        return replace(self, means=means, variants=variants, are_genotypes=are_genotypes)

    def name(self, column: int) -> str:
        """For messages. A variant without an identifier is named by its site."""
        if self.names and self.names[column] != ".":
            return self.names[column]
        variant = self.variants.get(column)
        return f"{variant.chromosome}:{variant.position}" if variant else f"column {column}"

    def record(self) -> dict[str, Any]:
        """All but the count and the names, for JSON."""
        return {
            "means": dict(self.means),
            "variants": dict(self.variants),
            "genotypes": self.are_genotypes,
            "reading": self.reading.given(),
        }

    @staticmethod
    def from_record(count: int, names: list[str] | None, record: Mapping[str, Any]) -> "Features":
        return Features(
            count,
            names,
            {int(j): float(mean) for j, mean in record["means"].items()},
            {int(j): Variant(*fields) for j, fields in record["variants"].items()},
            bool(record["genotypes"]),
            Reading.of(record["reading"]),
        )
