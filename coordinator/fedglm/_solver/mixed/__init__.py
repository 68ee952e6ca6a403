"""Mixed models: their likelihood, Newton's method on it, and its profiles."""
