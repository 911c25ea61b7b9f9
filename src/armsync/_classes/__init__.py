"""The public classes. Each is a native type, plus what is not on a hot path."""
