"""Small cohorts of genotypes, written by an outside library."""

from pathlib import Path

import numpy as np
from bed_reader import to_bed


def write_bed(path, calls, samples, *, variants=None, swapped=(), families=None, **more):
    """Column j counts A against G, or with `swapped` the same people's G against A."""
    numbers = list(range(calls.shape[1]) if variants is None else variants)
    flips = np.isin(numbers, swapped)
    about = {
        "fid": list(families or samples),
        "iid": list(samples),
        "sid": [f"rs{j}" for j in numbers],
        "chromosome": ["1"] * len(numbers),
        "bp_position": [1000 + j for j in numbers],
        "allele_1": np.where(flips, "G", "A").tolist(),
        "allele_2": np.where(flips, "A", "G").tolist(),
    }
    to_bed(Path(path), np.where(flips, 2 - calls, calls).astype("f4"), properties=about | more)
    return str(path)


def cohort(rows, columns, seed=0, missing=0.0):
    """Calls with NaN for the missing ones, and numeric identifiers in no order."""
    rng = np.random.default_rng(seed)
    calls = rng.binomial(2, rng.uniform(0.2, 0.8, columns), (rows, columns)).astype(float)
    calls[rng.random(calls.shape) < missing] = np.nan
    return calls, [str(i) for i in rng.choice(np.arange(10**6, 10**7), rows, replace=False)]


def filled(calls, like=None):
    return np.where(np.isnan(calls), np.nanmean(calls if like is None else like, axis=0), calls)
