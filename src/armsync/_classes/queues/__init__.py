"""The classes that carry items."""
