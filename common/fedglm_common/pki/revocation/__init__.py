"""Revocation lists, as RFC 5280 has them, and a member's memory of all that it has seen revoked."""
