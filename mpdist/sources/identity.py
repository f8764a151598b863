"""Which matrix a source is: where it lies, how to open it again, and whether it has changed."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from mpdist._arrays import Array
from mpdist.sources.names import NO_NAMES, Names
from mpdist.sources.reading import Reading
from mpdist.storage.location import Location


@dataclass(frozen=True, eq=False)
class SourceIdentity:
    """All that can be said of a matrix without reading its entries, other than what they cost."""

    #: What the source is, in a few words.
    kind: str
    #: Where the matrix is stored, if it is.
    location: Location | None = None
    _: KW_ONLY
    #: The name that picks it from the file there.
    array: str | None = None
    #: The location, the parts or the spec from which it can be opened again, if it can, and how.
    origin: tuple[Location | tuple[Location, ...] | str, Reading] | None = None
    #: The files that it was loaded from, and no longer reads.
    loaded_from: tuple[Location, ...] = ()
    #: One for each row, if its file has them.
    labels: Array | None = None
    names: Names = NO_NAMES
    #: Says where a row is stored, as in "line 7 of a.csv". It can be pickled.
    place_of_row: Callable[[int], str] | None = None
    #: What was decided in reading it, for the user to see.
    notes: tuple[str, ...] = ()
    #: The relative accuracy that its products allow an answer, if they are not made in float64.
    rounding: float = 0.0
    #: The form that `ingest` gives it by default. What release 0.2.0 ingested stays dense.
    form: str = "dense"
    #: What tells the user's own object from others, if it has no origin and is not in memory.
    token: object = None
    #: A fingerprint that depends on the entries alone, and not on when they were written.
    content_id: str | None = None
    #: Whether a copy of the source works in another process.
    portable: bool = True
    #: Whether the source holds all that its entries come from, and reads nothing else.
    self_contained: bool = False
    #: Whether its entries are in the user's own memory, where they could change unnoticed.
    borrowed: bool = False

    @property
    def places(self) -> list[Location]:
        """Those that it is known to read."""
        return [self.location] if self.location else []

    @property
    def views(self) -> tuple[str, ...]:
        """A digest of each choice of rows and columns that has made it from what is stored."""
        return ()

    @property
    def witness(self) -> Location | None:
        """What must be there for any process that is to read it, if that can be looked for."""
        return self.location if self.location and self.location.listable else None

    @property
    def opaque(self) -> bool:
        """Whether it might read from a place that mpdist does not know."""
        return not self.places and not self.self_contained

    @property
    def self_describing(self) -> bool:
        """Whether `fingerprint` depends on the entries alone."""
        return self.content_id is not None

    def stamp(self) -> str:
        """Changes when the stored data does, as far as that can be told without reading it."""
        return self.location.stamp() if self.location else ""

    @cached_property
    def opened_stamp(self) -> str:
        """The stamp when the matrix was first opened."""
        return self.stamp()

    def fingerprint(self) -> str | None:
        """Two sources with the same fingerprint have the same entries. None promises nothing."""
        if self.content_id is not None:
            return self.content_id
        return (
            self.opened_stamp if self.places and all(own.listable for own in self.places) else None
        )
