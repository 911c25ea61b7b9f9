"""Pool and ProcessPoolExecutor. collector.py has how a task gets exactly one answer."""
