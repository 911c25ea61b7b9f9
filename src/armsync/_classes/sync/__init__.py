"""Locks, semaphores and signals."""
