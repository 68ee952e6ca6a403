"""Sealed jobs: what an analyst hands to the hub, and what comes back."""
