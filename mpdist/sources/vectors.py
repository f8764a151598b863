"""Reading a vector from a file."""

import fsspec
import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError


def read_vector(location: str) -> Array:
    try:
        with fsspec.open(location, "rb") as file:
            return np.asarray(np.load(file, allow_pickle=False))
    except FileNotFoundError as error:
        raise InputError(f"there is no file at {location}") from error
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{location} is not a .npy file of numbers") from error
