"""Links, families and bias adjustments: pure functions of arrays."""
