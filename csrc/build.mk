# How the C files are compiled. library.mk includes this and setup.py reads it, so it has only
# assignments of plain words.

# Shared words are read at more than one width, hence no strict aliasing.
FLAGS = -std=gnu11 -Wall -fPIC -fvisibility=hidden -fno-plt -fno-lto -fno-strict-aliasing -D_GNU_SOURCE=1 -D_FILE_OFFSET_BITS=64
# A Pi 5 has 16 KiB pages, and glibc 2.41 refuses to load a library with an executable stack.
LINK_FLAGS = -pthread -Wl,-z,max-page-size=65536 -Wl,-z,noexecstack
SONAME = libarmsync.so.0

# The first of these that the compiler defines as a macro, between double underscores, is the target.
TARGETS = aarch64 arm x86_64 linux

# For each target: its backends, flags for all its files, and then a backend's own. The assembler
# thus rejects an instruction that a backend's CPU lacks. See core/select.c.
BACKENDS_aarch64 = armv8 armv8_lse c11
FLAGS_aarch64 = -march=armv8-a -mno-outline-atomics
FLAGS_aarch64_armv8_lse = -march=armv8-a+lse

BACKENDS_arm = armv6 armv7 armv8_a32 c11
FLAGS_arm = -marm -march=armv6k -mfpu=vfp
FLAGS_arm_armv7 = -march=armv7-a
FLAGS_arm_armv8_a32 = -march=armv8-a
FLAGS_arm_c11 = -march=armv7-a

BACKENDS_x86_64 = x86_64 c11

BACKENDS_linux = c11

# In these folders, these files are compiled once and the others once for each backend.
PER_BACKEND = core lab
ONCE = core/select.c lab/select.c lab/team.c

# The C library is these folders, less these files. It exposes only the names of armsync.h.
LIBRARY = core lib os
NOT_IN_LIBRARY = os/datagram.c os/fd_server.c os/threads.c
LOCALIZE_FLAGS = --wildcard --keep-global-symbol=armsync_*
SHARED_FLAGS = -Wl,--version-script=csrc/lib/exports.map
