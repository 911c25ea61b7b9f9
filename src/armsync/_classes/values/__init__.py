"""Value and Array. This is imported at first use, since it needs multiprocessing.

A child that is only sent plain numbers can do without ctypes, which takes about as long to import
as all of this. So these modules import it late, and `complete.py` is for a program that names them.
"""
