"""What mpdist raises and warns."""


class InputError(ValueError):
    """An argument or its data is wrong. The message names the cause and the remedy."""


class StoreError(OSError):
    """Storage is unreadable, unwritable or damaged. The message names the cause and the remedy."""


class NotSolvedWarning(UserWarning):
    """A run ended with a status other than `solved`."""


class StoreWarning(UserWarning):
    """A stored matrix has absent chunks, or a layout that makes the run slow."""


class ClusterLostError(InputError):
    """The workers or the scheduler are gone. `solve` turns this into the status `interrupted`."""


class LimitError(Exception):
    """A run can go no further. `solve` turns this into the status `limit`."""
