"""Defaults that the command line and Python share. This loads nothing, so that help stays quick."""

METHOD = "mean"
TOLERANCE = 1e-8
MAX_ITERATIONS = 200
CONFIDENCE = 0.95
FOLDS = 5
TIMEOUT = 600.0
#: With the time that a last attempt may take, a site that stays away ends a job within 30 seconds.
PATIENCE = 20.0
POWERS = (0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0)
