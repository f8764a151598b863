"""The tuned constants of the working-set method. They change its speed, and never what it proves.

Costs are in the time of one entry of a dense matrix in memory. An atom is a column, or a group of
columns that the norm counts as one. `benchmarks/heuristics.py` switches heuristics off through these
names. Limits that follow from rounding or from memory stand beside the code that they guard.
"""


class Growth:
    """Which columns a round adds. Too few cost passes, and too many cost sweeps and memory."""

    #: A column is worth holding from this share of its bound on, since the next solution may take it
    #: beyond the bound.
    NEAR = 0.85
    #: Fewer atoms than this would not be worth a pass.
    FEWEST = 32
    #: Before anything is known of the answer: at most so many columns, and this share of the rows.
    FIRST, FIRST_OF_ROWS = 1024, 1 / 8
    #: Later, up to this many times the columns in use, so that the rounds are logarithmic in number.
    FACTOR = 2
    #: With more than this share of the rows at once, the wrong columns could fit the response.
    MOST_OF_ROWS = 0.25
    #: Correlated columns are selected in clusters, of which few come into use. So the limits rise with
    #: the ratio of held columns to used ones, by up to this factor.
    MOST_DILUTION = 3
    #: A dense method's cost is cubic, so it gets up to so many columns, or as many as it has.
    MOST_FOR_DENSE = 256
    #: If the columns that stand out account for this share of ‖y‖², few others are added.
    SPARSE = 0.7
    #: Unused columns may be dropped so many times without a fall in the objective. Then they stay,
    #: or the same ones could come and go for ever.
    MOST_DROPS = 8


class Screening:
    """Finding the first columns on a sample of the rows, which can save all passes but one."""

    #: The first sample has so many rows, and each further one so many times as many.
    FIRST_ROWS, FACTOR = 1000, 4
    #: No new sample is begun beyond this share of a pass, which is lost if the answer is not sparse.
    BUDGET = 0.42
    #: A sample that is still finding columns may be read for this share more.
    GRACE = 0.35
    #: Least squares on more columns than this would take too much time and memory.
    MOST_COLUMNS = 512
    #: A cheaper pass is quicker than the screening that would save it.
    LEAST_PASS_COST = 1e8


class Roughness:
    """How accurately a round solves, while the columns that are not held will change the solution."""

    #: A rough solution of a regression may violate its optimality conditions by this share of lam.
    VIOLATION = 0.5
    #: A rough solution will do while the violators outside are this share of the atoms in use.
    INCOMPLETE = 0.5
    #: But it risks one more pass, so not if that costs more than so many products with the held columns.
    COSTLY_PASS = 50
    #: Values of lam for which the held columns do not suffice only show the next columns. So a path
    #: solves just some of them, each this share of the last.
    PROBE_RATIO = 0.8
    #: The search for lam stops where prices outside are expected at this many times their bound.
    DEPTH = 2.0
    #: That expectation is never below this share of the highest price that was seen outside.
    LEAST_EXPECTED = 0.01


class Sweeping:
    """Coordinate descent on a quadratic model."""

    #: A model has the atoms in use, and up to so many others that are near their bound, or as many.
    ACTIVE = 1024
    #: No atom counts as near below this share of lam.
    LOWEST = 0.5
    #: A model is solved until the violation has fallen by this factor, or for so many sweeps. By then,
    #: other atoms may matter more.
    REDUCTION, MOST_SWEEPS = 3e-3, 100
    #: A model that only approximates the loss is not worth solving beyond this factor.
    FORCING = 0.1
    #: A sweep measures violations before it mends them. They are about so many times those it leaves.
    STALENESS = 1.4
    #: This momentum suits a well-conditioned model. A long run shows ill-conditioning, so the momentum
    #: then rises towards 1, as k/(k + `PATIENCE`) after k sweeps.
    MOMENTUM, PATIENCE = 0.45, 8
    #: With multipliers the objective is no guide, so momentum restarts if the violation grows so much.
    RESTART = 1.5


class Dominance:
    """Directions that many columns share, and that would stall coordinate descent."""

    #: A direction is dominant if its eigenvalue is so many times the mean of the smaller ones.
    RATIO = 40
    #: What many columns share shows in a few, so only so many are examined.
    SAMPLE = 256
    #: Lanczos's method looks for so many directions, and ends after so many steps that find none.
    MOST, FRUITLESS = 24, 3
    #: A direction keeps the curvature of so many columns, their ridge included. With much less, a sweep
    #: does not catch up with the multiplier: the two oscillate, and momentum makes that grow.
    KEPT = 12


class LamSearch:
    """The search for the lam at which a lasso meets a constraint."""

    #: Within this distance in log(lam) the root is near. At a larger violation than this, a point says
    #: too little of its lam for that to move on.
    NEAR = 0.25
    #: Near the root, a step of descent ends at this violation or below.
    VIOLATION = 0.05
    #: A secant step changes lam by at most this factor, so that the last point is still a good start.
    STRIDE = 4.0
    #: After a step, the violation is brought down to this share of the step's length in log(lam).
    REDUCTION = 0.03
    #: Far from the root, lam moves after every sweep, by at most the first factor. Descent pauses to
    #: look at all held columns after the second factor, or at this violation.
    SWEEP_STRIDE, SWEEP_DEPTH, SWEEP_VIOLATION = 2.0, 50.0, 0.15
    #: An ℓ∞ fit starts from the lasso whose largest residual is so many times its radius. The lasso at
    #: the radius itself would have too many nonzeros.
    LOOSE = 1.5


class Margin:
    """How eps is divided between the solve on the held columns and the columns outside."""

    #: The share of eps that descent on a regression may leave as its own gap.
    GAP = 0.8
    #: A constrained problem aims at a misfit of δ plus one of these shares of eps. The more accurate a
    #: method is, the nearer it can aim to the most that is accepted.
    PRIMAL_DUAL, DESCENT, INTERIOR_POINT, MOST = 0.7, 0.85, 0.9, 0.98
    #: That misfit lowers ‖x‖ below the optimum. This share of what all of eps would give must be left
    #: for the columns outside, or the second share after a round that made no progress.
    LEFT, LEFT_IF_THOROUGH = 0.1, 0.4
    #: The default eps depends on y, so a dense solve is made for this share of the last one.
    CAUTION = 0.8


class PrimalDualSteps:
    """The Halpern iteration for ℓ∞ fits."""

    #: It restarts when the error has fallen to the first share, or after the second share of all steps
    #: so far. Both values are those of Lu and Yang.
    SUFFICIENT, ARTIFICIAL = 0.2, 0.36
    #: Steps are shortened if they prove too long, so a few power steps estimate the norm well enough.
    POWER_STEPS = 8
    #: Testing a point costs about as much as a step, so it is done after every so many.
    REVIEW = 5


class Dense:
    """When a dense method, whose cost is cubic but does not depend on correlation, takes over."""

    #: A Gram matrix of so many multiplications takes less time than an iteration's overhead.
    SMALL = 2e7
    #: For an ℓ∞ fit, the interior-point method is the quicker up to so many columns.
    SMALL_UNIFORM = 300
    #: An iteration that has stalled is expected to cost at least so many times as much again.
    AFTER_STALLING = 8
    #: The dense method begins with the atoms that have this share of the norm of the unfinished x.
    BULK = 0.99
    #: It is expected to need at least so many columns.
    FEWEST_COLUMNS = 128
    #: Beyond so many, a factorisation is slower than any number of passes.
    MOST_COLUMNS = 6000
    #: BLAS does so many multiplications in the time of one entry.
    SPEED = 2
