"""The audit log, as a custodian reads it."""
