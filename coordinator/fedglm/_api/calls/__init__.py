"""What `fedglm call` reads and answers. docs/reference/calls.md describes the format."""
