"""Predict made-up ratings, a twentieth of which are nonsense, in factored form. Usage: [users]"""

import sys

import numpy as np

import mpdist

users, rng = int(sys.argv[1]) if sys.argv[1:] else 2000, np.random.default_rng(0)
items, count = users // 2, 40 * users
tastes, traits = rng.standard_normal((users, 2)), rng.standard_normal((items, 2))
rows, cols = np.divmod(rng.choice(users * items, count + 500, replace=False), items)
truth = (tastes[rows] * traits[cols]).sum(axis=1)
ratings = np.where(rng.random(count) < 0.05, rng.uniform(-10, 10, count), truth[:count])

problem = mpdist.MatrixCompletion(
    (users, items), rows[:count], cols[:count], ratings, nuclear=10, loss="absolute"
)
result = mpdist.solve(problem, method="semi-mp", eps=5e-3 * np.abs(ratings).sum())
error = np.abs(result.x.predict(rows[count:], cols[count:]) - truth[count:]).mean()
print(
    f"{result.x}: mean error {error:.3f} on unseen ratings of mean size {np.abs(truth).mean():.3f}"
)
assert error < 0.2 * np.abs(truth).mean()
