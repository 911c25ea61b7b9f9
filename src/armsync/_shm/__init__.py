"""Where objects live: segments, names, arenas, and the way to another process.

lifetime.py has the rule for how long memory stays. Nothing here knows the public classes.
"""
