"""The formula language: a closed grammar, compiled to a declarative model. Nothing is evaluated."""
