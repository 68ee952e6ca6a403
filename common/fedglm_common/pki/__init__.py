"""Certificates that carry a role and a name."""
