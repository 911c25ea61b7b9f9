"""Mapping device memory, for armsync.mmio and the lab."""
