"""A member's side of the hub: joining it, calling it, and keeping up with its news."""
