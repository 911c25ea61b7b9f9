"""Describes the cffi module. setup.py runs this from the project's root and adds the C sources."""

import re
import sysconfig
from pathlib import Path

from cffi import FFI

_lines = Path("csrc/python/lab/ffi.h").read_text().splitlines()

# The library lists the modules that its C code imports, for the PyInstaller hook.
_imported = {"_cffi_backend"}
for _path in Path("csrc/python").glob("**/*.[ch]"):
    _imported.update(re.findall(r'(?i)import\w*\([^"();]*"([\w.]+)"', _path.read_text("utf-8")))

builder = FFI()
builder.cdef("\n".join(line for line in _lines if not line.startswith("#")))
builder.cdef("static char *const imported_modules;")
builder.set_source(
    "armsync._native",
    '#include "python/references.h"\n#include "python/lab/ffi.h"\n'
    f'#define imported_modules "{" ".join(sorted(_imported))}"',
    py_limited_api=not sysconfig.get_config_var("Py_GIL_DISABLED"),
)
