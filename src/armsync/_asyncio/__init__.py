"""Awaiting a blocking call. The calls are native; this is the part that needs asyncio.

These modules import asyncio only inside their functions, so that `import armsync` leaves it out.
"""
