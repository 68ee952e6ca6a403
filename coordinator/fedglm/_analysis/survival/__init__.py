"""What is asked of times to events: curves and their tests, and a Cox model's checks and baseline."""
