"""Stated limits. Input past one is refused before anything of its size is allocated."""

FORMULA_CHARACTERS = 100_000
NESTING = 40
TERMS = 2_000
COEFFICIENTS = 2_000
LEVELS = 5_000
CLASSES = 30
FOLDS = 10
LABEL_CHARACTERS = 1_000
KNOTS = 100
DEGREE = 10
#: Pooled means, deviations, quantiles and coefficients of polynomials in one model.
STATISTICS = 300
#: Of the rows, in a subsample. A site draws by 16 random bits; and the rows that it leaves must be many too.
LEAST_SHARE = 0.0001
MOST_SHARE = 0.25
#: Conditions of one `subset`, and names of one `define`.
CRITERIA = 50
DEFINITIONS = 500
#: Variables of one Table 1, and those times its groups.
DESCRIBED = 200
DESCRIBED_GROUPS = 4_000
#: Its levels times its groups.
CELLS = 100_000
#: Times that one site leaves out further rows, for one job or study. Once is nearly always enough.
WIDENINGS = 10
#: Analyses of one study.
ANALYSES = 100
PURPOSE_CHARACTERS = 4_000
#: Of the error that ended a job, as a site logs it.
FAILURE_CHARACTERS = 500
#: Numbers in one list, such as 1:100.
LIST = 5_000
#: The negative binomial's φ.
OVERDISPERSION = 1e6
#: Powers or penalties in a path.
PATH = 1_000
#: Scoring requests in one round.
PARTS = 300
#: Steps of a time grid up to the longest follow-up; and those times its groups and its kinds of count.
GRID_STEPS = 4_096
GRID_COUNTS = 50_000
#: Curves in one figure, or strata of a common baseline.
GRID_GROUPS = 50
#: The sums over the risk sets of a common baseline that one round pools. Masked, they take about 54 MB.
POOLED_NUMBERS = 200_000
#: The rows times the cases of one matched set, for the exact likelihood.
EXACT_SET = 100_000
#: Of a mixed model: the effects that vary between groups, and the fixed ones beside them.
RANDOM_EFFECTS = 4
MIXED_COEFFICIENTS = 500
#: Points of quadrature along one effect, and in all.
QUADRATURE = 100
QUADRATURE_NODES = 1_000
SITES = 500
COLUMNS = 20_000
LINE_BYTES = 2**20
FOOTER_ROWS = 100
#: Room for the masked summary of the largest model.
MESSAGE_BYTES = 2**27
#: How long a peer may leave pings unanswered before its connection counts as dead.
SILENCE_SECONDS = 10
#: The same where a ping can wait behind a large message, in every buffer on the way.
BULK_SILENCE_SECONDS = 600
#: How long a site may be away by default. With the time of a last attempt, a job then ends within 30 seconds.
PATIENCE_SECONDS = 20.0
#: How long a sealed job may wait and run, from when it is signed.
MANDATE_DAYS = 30
#: Jobs that a site lets the hub open under one mandate, beyond those that it would take with no fault.
REOPENINGS = 30
#: Of one expression. Names, lists and statistics repeat their parts, so a short text can stand for a vast tree.
EXPRESSION_NODES = 20_000
#: For the limits and settings that are in days.
DAY_SECONDS = 86_400
