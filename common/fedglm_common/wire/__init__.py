"""gRPC channels, and converters that check every message they read."""
