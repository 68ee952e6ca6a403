"""Whether the site could serve a job now, and if not, why."""
