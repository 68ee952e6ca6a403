"""The declarative model: closed, serialisable, and never executed as code."""
