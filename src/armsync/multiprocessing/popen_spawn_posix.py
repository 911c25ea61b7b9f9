"""The standard library's multiprocessing.popen_spawn_posix."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.popen_spawn_posix import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
