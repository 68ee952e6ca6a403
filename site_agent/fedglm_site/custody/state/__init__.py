"""The state folder as a whole: its pause, its backups, and noticing that it has gone back in time."""
