"""Runs the selftest on a build with planted.h, once for each line of the standard input."""

import ctypes
import json
import sys

import armsync
from armsync._cli import main
from armsync.lab._selftest import children

FAULTS = "NO_FAULT NO_RELEASE NO_ACQUIRE NO_STORE_LOAD SPLIT_CAS NO_WAKE ALL_DEAD NONE_DEAD"

library = ctypes.CDLL(armsync._native.__file__)
patience = children.PATIENCE

for line in sys.stdin:
    fault, files, arguments = json.loads(line)
    ctypes.c_int.in_dll(library, "planted_fault").value = FAULTS.split().index(fault)
    names = "".join(f"/{file}" for file in files.split())
    (ctypes.c_char * 64).in_dll(library, "planted_in").value = names.encode()
    children.PATIENCE = 0.25 if fault in ("NO_WAKE", "NONE_DEAD") else patience
    print(main(["selftest", *arguments]), flush=True)
