"""Running sealed jobs: the choice of what runs next, and the process that runs one."""
