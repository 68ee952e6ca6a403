"""The commands that talk to sites, and the topics of their options."""

from fedglm._options.option import Topic

COMPARISONS = ("anova", "drop1", "add1")
FITTING = ("fit", "step", "path", *COMPARISONS)
#: Those that read rows, and that an analysis of a plan can be.
ANALYSES = (*FITTING, "summarise", "survival", "validate")
COMMANDS = (*ANALYSES, "describe", "study")
ALL_BUT_PATH = ("fit", "step", *COMPARISONS)

SITES = Topic("Sites", COMMANDS)
ROWS = Topic("Rows and variables", ANALYSES)
MODEL = Topic("The model", FITTING)
INFERENCE = Topic("Inference", ("fit", "step", "path"))
TABLES = Topic("Further tables", ("fit", "step"))
PENALTY = Topic("Penalties", ("fit",))
SUBSAMPLES = Topic("Approximate fits", ("fit",))
SELECTION = Topic("Selection", ("step",))
RANDOM = Topic("Random effects", ("fit", *COMPARISONS))
TIMES = Topic("Survival and matched sets", FITTING)
GROUPS = Topic("Groups", ("summarise",))
SOLVER = Topic("The solver", FITTING)
RUNNING = Topic("Running and output", FITTING)
TOPICS = (SITES, ROWS, MODEL, RANDOM, TIMES, INFERENCE, TABLES, PENALTY, SELECTION, GROUPS, SUBSAMPLES, SOLVER, RUNNING)
