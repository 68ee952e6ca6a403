"""The disclosure rules: the evidence that rows give, and the verdicts on it."""
