"""When an average of iterates starts afresh: the rule of PDLP.

Applegate and others, "Practical large-scale linear programming using primal-dual hybrid gradient".
"""

import math
from typing import NamedTuple

#: An average starts afresh when its gap has fallen by this factor,
_GAP_FALL = 0.2
#: or when it spans this share of all steps so far.
_SHARE_OF_STEPS = 0.3


class FreshStart(NamedTuple):
    #: The least age, in steps, at which each of the two reasons counts.
    for_progress: int
    for_length: int

    def is_due(self, gap: float, first_gap: float, age: int, steps: int) -> bool:
        fallen = age >= self.for_progress and gap <= _GAP_FALL * first_gap < math.inf
        return fallen or self.is_overdue(age, steps)

    def is_overdue(self, age: int, steps: int) -> bool:
        return age >= max(self.for_length, _SHARE_OF_STEPS * steps)
