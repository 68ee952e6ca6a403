"""Sealed jobs at the hub: the queue, the choice of what runs next, and the process that runs one."""
