"""Pool and ProcessPoolExecutor. dispatch.py has how a task gets exactly one answer."""
