"""The genotypes in the stores and the .bed files that commit 17acc1e was given."""

import numpy as np
from half_done import FIXTURES, dense

STORES = {form: FIXTURES / f"store-17acc1e-{form}.zarr" for form in ("sparse", "packed")}

#: Two cohorts. One call of the first is missing.
CALLS, OTHER_CALLS = np.split(np.digitize(dense("gaussian:26x90?seed=7"), [0.2, 1.1]) * 1.0, [20])
CALLS[3, 4] = np.nan
FILLED = np.where(np.isnan(CALLS), np.nanmean(CALLS, axis=0), CALLS)
PEOPLE, VARIANTS = [f"person{i}" for i in range(20)], [f"rs{j}" for j in range(90)]
