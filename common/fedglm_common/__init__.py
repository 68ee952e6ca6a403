"""What the coordinator and the site agents must agree on. Private: use the `fedglm` package."""
