"""The readers of files, below the engine."""

from mpdist.sources.formats.catalogue import open_table, read_vector
from mpdist.sources.reading import Reading


def open_file(location, array, memory):
    return open_table(location, Reading(array), lambda: memory).source


def read_file_vector(location, array, length=None):
    return read_vector(location, array, length).values
