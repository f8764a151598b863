"""Opening new data as a fit's own was opened, without the columns that the fit does not use."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

from mpdist._arrays import Indices
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix, identity_of
from mpdist.matrix.opening import header_of, open_matrix, open_table, with_column_names
from mpdist.matrix.row_data import MatchedTable, attached_table
from mpdist.matrix.shared_key import shared_key
from mpdist.model.features import Features
from mpdist.sources.formats.tables import warn
from mpdist.sources.reading import Reading
from mpdist.storage.secrets import public_url

#: The arrays of an AnnData that stand in the place of its X.
_INSTEAD_OF_X = "layers/", "raw/", "obsm/"


@dataclass(frozen=True)
class NewData:
    #: Anything that `open_matrix` takes.
    source: Any
    #: What the user has said of how to read it. That overrules what the fit remembers.
    reading: Reading = field(default_factory=Reading)
    storage: Mapping[str, Any] | None = None
    memory: str | None = None
    #: Starts or joins the cluster that is to read it, and gives its client.
    client: Callable[[], AbstractContextManager[Any]] = nullcontext
    #: The tables of covariates, and that of the offset: paths, frames or arrays.
    covariates: Sequence[Any] = ()
    offset: Any = None
    #: In place of an `offset`, the name of the column that holds it.
    offset_name: str | None = None
    #: Is told of each of those that has been read.
    report: Callable[[MatchedTable], None] = lambda table: None

    @property
    def name(self) -> str:
        return public_url(str(self.source)) if isinstance(self.source, str | os.PathLike) else "A"

    @contextmanager
    def opened(
        self, features: Features, used: Indices, covariates: Collection[str]
    ) -> Iterator[Matrix]:
        """Columns named as `covariates` stay, unless they are unreadable and tables are given."""
        if isinstance(self.source, Matrix):
            _check_base(features, self.source)
            yield self.source
            return
        try:
            matrix = self._open_like_fit(features, used, covariates)
        except InputError:
            if not (covariates and self.covariates):
                raise
            matrix = self._open_like_fit(features, used, ())
        with ExitStack() as stack:
            yield stack.enter_context(
                open_matrix(matrix, client=stack.enter_context(self.client()))
            )

    def _with_fit_options(self, **inherited: Any) -> Reading:
        own = self.reading.given()
        return self.reading._replace(**{k: v for k, v in inherited.items() if k not in own})

    def _open(self, reading: Reading) -> Matrix:
        return open_table(self.source, reading, self.storage, self.memory).matrix

    def _open_like_fit(
        self, features: Features, used: Indices, covariates: Collection[str]
    ) -> Matrix:
        old = features.reading
        layer = old.array if (old.array or "").startswith(_INSTEAD_OF_X) else None
        if (table := self._named_table(features, used, covariates)) is not None:
            return table
        matrix = self._open(self.reading) if features.names else self._unnamed(features)
        known, more = identity_of(matrix).names, dict[str, Any]()
        if layer and not known.samples and attached_table(matrix, self.source):
            more["array"] = layer
        elif layer and identity_of(matrix).kind.startswith("native"):
            warn(
                f"the fit has read {layer!r} of its AnnData, and {self.name} is taken to hold the same"
            )
        if isinstance(old.index_column, str) and old.index_column in (known.columns or ()):
            more["index_column"] = old.index_column
        if identity_of(matrix).labels is not None and self.reading.libsvm_base is None:
            _check_base(features, matrix, reopened=True)
            if old.libsvm_base not in (None, known.libsvm_base) or old.drop:
                # A file that ends before a dropped column is widened to hold it.
                width = max(matrix.shape[1] + 1, features.count + len(old.drop))
                more |= {"libsvm_base": old.libsvm_base, "drop": old.drop, "libsvm_width": width}
        elif identity_of(matrix).labels is None:
            _check_base(features, matrix)
        reading = self._with_fit_options(**more)
        return matrix if reading == self.reading else self._open(reading)

    def _named_table(
        self, features: Features, used: Indices, covariates: Collection[str]
    ) -> Matrix | None:
        """None unless it is a table whose header has some of the fit's names."""
        if (names := features.names) is None:
            return None
        for header in None, True:
            reading, given = self._with_fit_options(header=header, all_numbers=True), None
            with suppress(InputError):
                # A name that should be there tells the header from rows of words.
                hinted = reading._replace(apart=tuple(names[j] for j in used[:1].tolist()))
                given = header_of(self.source, hinted, self.storage)
            # A forced header must have all the names, or it may be a row of data.
            is_forced = header and self.reading.header is None
            if given and ({*names} <= {*given} if is_forced else {*names} & {*given}):
                break
        else:
            return None
        # Equal names can be told apart only by their order, so then all are kept.
        distinct = len({*names}) == len(names)
        wanted = {names[j] for j in used.tolist()} if distinct else {*names}
        # A matrix needs a column, even where x = 0.
        wanted = wanted & {*given} or {next(name for name in given if name in names)}
        wanted |= {*covariates}
        if reading.index_column is None:
            keys = (
                shared_key(given, table, self.storage, {*names, *covariates}, may_lead=True)
                for table in (*self.covariates, self.offset)
                if table is not None
            )
            index = features.reading.index_column
            index = index if index in given else next(filter(None, keys), None)
            reading = reading._replace(index_column=index)

        def without_unused(reading: Reading, kept: Collection[str]) -> Matrix:
            others = [name for name in given if name not in kept and name != reading.index_column]
            matrix = self._open(reading._replace(drop=(*reading.drop, *others)))
            if matrix.column_names is None:  # Those that are left happen to be 0, 1, 2, …
                with_column_names(matrix, map(str, range(matrix.shape[1])))
            return matrix

        if reading.index_column is not None:
            return without_unused(reading, wanted)
        # The first column may name the rows. It may also be unreadable, or data that looks like names.
        with suppress(InputError):
            matrix = without_unused(reading, {*wanted, given[0]})
            kept = {*(matrix.column_names or ()), *reading.drop}
            if (given[0] in kept) == (given[0] in wanted):
                return matrix
        return without_unused(
            reading._replace(index_column=False) if given[0] in wanted else reading, wanted
        )

    def _unnamed(self, features: Features) -> Matrix:
        """Columns go by position, so it takes the first reading that gives as many as the fit has."""
        old, usual = features.reading, self.reading
        inherited = {"index_column": old.index_column, "drop": old.drop}
        like_fit = self._with_fit_options(**inherited, header=old.header)
        # A header is assumed only if the file is refused without it, as it would swallow a row.
        unheaded = self._with_fit_options(**inherited) if old.header else like_fit
        if unheaded != usual and old.libsvm_base is None:
            with suppress(InputError):
                if (matrix := self._open(unheaded)).shape[1] == features.count:
                    return matrix
        try:
            return self._open(usual)
        except InputError:
            with suppress(InputError):
                if old.header and (matrix := self._open(like_fit)).shape[1] == features.count:
                    return matrix
            raise


def _check_base(features: Features, matrix: Matrix, *, reopened: bool = False) -> None:
    """The base that a libsvm file seems to have depends on which columns its rows happen to use."""
    identity, ours = identity_of(matrix), features.reading.libsvm_base
    theirs = identity.names.libsvm_base
    if theirs is None or (identity.origin and identity.origin[1].libsvm_base is not None):
        return
    flag = "--libsvm-base (libsvm_base= in Python)"
    if ours is None and theirs:
        warn(
            f"the fit does not record whether libsvm's indices count from 0 or from 1, and they are "
            f"taken to count from 1; if they do not, give {flag}"
        )
    elif ours not in (None, theirs) and not (reopened and theirs):
        when = ", when you ingest it" if identity.labels is None else ""
        raise InputError(
            f"the indices of the fit's libsvm file count from {ours}, but those of the new one seem to "
            f"count from {theirs}; say from which they do with {flag}{when}"
        )
