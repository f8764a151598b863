"""The constants that tune the working-set method. They change its speed, and never what it proves.

Costs are in the time of one entry of a dense matrix in memory. An atom is a column, or a group of
columns that the norm counts as one. `benchmarks/heuristics.py` switches heuristics off through these
names. Limits on rounding, on memory and on fruitless work stand beside the code that they guard.
"""


class Growth:
    """Which columns a round adds. Too few cost passes, and too many cost sweeps and memory."""

    #: A column is worth holding from this share of its bound on, since the next solution may take it
    #: beyond the bound.
    NEAR = 0.85
    #: Fewer atoms than this would not be worth a pass.
    FEWEST = 32
    #: Unless the answer looks sparse, any round may add min(FIRST, FIRST_OF_ROWS·rows) columns, however
    #: few are in use. That saves the first few doublings.
    FIRST, FIRST_OF_ROWS = 1024, 1 / 8
    #: Or it may add FACTOR times the columns in use, so that the rounds are logarithmic in number.
    FACTOR = 2
    #: But no more than this many for each row, or the wrong columns could fit the response.
    MOST_OF_ROWS = 0.25
    #: Correlated columns are selected in clusters, of which few come into use. So the last two rise with
    #: the ratio of held columns to used ones, by up to this factor.
    MOST_DILUTION = 3
    #: After a dense solve, whose cost is cubic, a round adds at most max(MOST_FOR_DENSE, columns held).
    #: No other round's limit is lower than this.
    MOST_FOR_DENSE = 256
    #: If the columns that stand out account for this share of ‖y‖², few others are added.
    SPARSE = 0.7
    #: Unused columns may be dropped so many times without a fall in the objective. Then they stay,
    #: or the same ones could come and go for ever.
    MOST_DROPS = 8


class Screening:
    """Finding the first columns on a sample of the rows, which can save all passes but one."""

    #: The first sample has FIRST_ROWS rows, and each further one FACTOR times as many as the last.
    FIRST_ROWS, FACTOR = 1000, 4
    #: No new sample is begun beyond this share of a pass, which is lost if the answer is not sparse.
    BUDGET = 0.42
    #: A sample that is still finding columns may be read for this share more.
    GRACE = 0.35
    #: So many of the best columns that do not stand out are taken too. The answer's weakest columns are
    #: among them, and to miss one costs a pass.
    RUNNERS_UP = 48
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
    #: It stops where the highest price outside is predicted at this many times its bound. Going on would
    #: add columns for values of lam that cross-validation, which stops early, never needs.
    PROBE_DEPTH = 1.3
    #: The search stops lowering lam once the highest price outside is predicted to be DEPTH·lam. The
    #: prediction is that of the last pass for a y of norm 1, times the present ‖y‖.
    DEPTH = 2.0
    #: Where the columns share a direction, the prediction is lowered, by at most this factor.
    LEAST_EXPECTED = 0.01


class Sweeping:
    """Coordinate descent on a quadratic model."""

    #: Sweeps cover the nonzero atoms, and at most max(ACTIVE, their number) others near their bound.
    ACTIVE = 1024
    #: No atom counts as near below this share of lam.
    LOWEST = 0.5
    #: A run of sweeps ends when the violation has fallen by REDUCTION, or after MOST_SWEEPS. By then,
    #: other atoms may matter more.
    REDUCTION, MOST_SWEEPS = 3e-3, 100
    #: A model that only approximates the loss is not worth solving beyond this factor.
    FORCING = 0.1
    #: A sweep reports each violation from before its update, which is about STALENESS times what
    #: remains. So the tolerance is multiplied by this.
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

    #: The root is near within this distance in log(lam). And lam stays fixed while the relative
    #: violation exceeds this, since such a point says little about its lam.
    NEAR = 0.25
    #: Near the root, a step of descent ends at this violation or below.
    VIOLATION = 0.05
    #: A secant step changes lam by at most this factor, so that the last point is still a good start.
    STRIDE = 4.0
    #: After a step, the violation is brought down to this share of the step's length in log(lam).
    REDUCTION = 0.03
    #: Far from the root, lam changes after every sweep, by a factor of at most SWEEP_STRIDE. All held
    #: columns are checked once lam has fallen by SWEEP_DEPTH, or the violation is SWEEP_VIOLATION.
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
    #: A misfit of δ + eps lowers ‖x‖ by about eps·‖y‖/lam. An iteration ends when its lower bound
    #: exceeds ‖x‖ by LEFT times that, or by LEFT_IF_THOROUGH times after a round without progress.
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
