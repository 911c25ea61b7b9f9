"""Whole emulated machines: Debian's ARM kernels under qemu-system, running this checkout.

qemu-user passes system calls to the host's kernel, and so hides whatever an ARM kernel traps,
emulates or refuses. These machines show that. Like qemu-user, they show neither that the ordering
is right nor how fast anything is.

models.py    the machines
debian.py    fetches their kernels
image.py     packs the rig's sysroot and this checkout into an initramfs
emulator.py  starts qemu, follows it and ends it
guest.py     runs inside, and talks to emulator.py over the serial port
"""
