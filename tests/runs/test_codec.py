"""The keys of a checkpoint do not follow the names in the code."""

import numpy as np

from mpdist.methods.working_set.snapshot import RoundStatistics, Snapshot
from mpdist.runs import codec


def test_renamed_fields_are_written_and_read_under_their_released_keys():
    none, statistics = np.zeros(0, np.int64), RoundStatistics(inactive_max=0.25, idle=2)
    snapshot = Snapshot((), 3, None, none, none, 1.5, speculative_drops=4, statistics=statistics)
    tree = codec.encode(snapshot, arrays := codec.Arrays())
    assert tree["gambles"] == 4
    assert tree["outlook"] == {"crowd": 0.25, "rough": False, "idle": 2}
    read = codec.decode(Snapshot, tree, arrays)
    assert (read.speculative_drops, read.statistics) == (4, statistics)
