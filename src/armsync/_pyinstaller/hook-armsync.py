"""What PyInstaller cannot learn from `import` statements: lazy imports, and those made from C."""

from PyInstaller.utils.hooks import collect_submodules, copy_metadata

from armsync._native import ffi, lib

# No program needs these, and they would bring rich and PyInstaller itself along.
_LEFT_OUT = {"__main__", "_cli", "_pyinstaller"}

hiddenimports = [
    *collect_submodules("armsync", lambda name: _LEFT_OUT.isdisjoint(name.split("."))),
    *ffi.string(lib.imported_modules).decode().split(),
]
datas = copy_metadata("armsync")
