"""The solver. It does no I/O: it asks for a round, and receives the summary of all rows."""
