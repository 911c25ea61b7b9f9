"""Threads and processes for tests, and ways to tell where they have got to."""

import asyncio
import contextlib
import ctypes
import errno
import mmap
import multiprocessing
import os
import pickle
import random
import resource
import select
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import threading
import time
import traceback
from pathlib import Path

import pytest

from garbage import between_collections, collect_garbage

ROOT = Path(__file__).resolve().parent.parent
TARGET = os.environ.get("ARMSYNC_TARGET")  # Set by tools/arm-python.
MACHINE = os.environ.get("ARMSYNC_MACHINE")  # Set by tools/arm-machine.
QEMU_USER = bool(TARGET) and not MACHINE
# Seconds. Reached only by a test that fails. An emulated machine takes far longer to start Python.
PATIENCE = 600 if MACHINE else 60

FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))

two_cores = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
objects_can_run_out = pytest.mark.skipif(
    FREE_THREADED, reason="this Python reserves a gigabyte for its objects before any limit is set"
)
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def scale(full, small):
    """The full number of rounds is for `make soak`."""
    return full if "ARMSYNC_SOAK" in os.environ else small


def wait_until(predicate):
    deadline = time.monotonic() + PATIENCE
    while not (result := predicate()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.001)
    return result


def is_asleep(task):
    """Whether a thread or process is in one of armsync's sleeps. Python's use private futexes."""
    fields = Path(f"/proc/{task}/syscall").read_text().split()
    futex, futex_waitv, shared_wait_bitset = ("202", "98", "240", "422"), "449", "0x9"
    return fields[0] == futex_waitv or (fields[0] in futex and fields[2] == shared_wait_bitset)


def sleeping_threads():
    """How many of this process's are. One that has been joined may still be listed, and then go."""
    count = 0
    for task in os.listdir("/proc/self/task"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            count += is_asleep(task)
    return count


def hang():
    while True:
        signal.pause()


class Flag:
    """A signal between processes that does not depend on the library under test."""

    def __init__(self):
        self._reader, self._writer = multiprocessing.Pipe(duplex=False)

    def set(self):
        self._writer.send_bytes(b"")

    def is_set(self):
        return self._reader.poll()

    def wait(self):
        assert self._reader.poll(PATIENCE), "the flag was never set"


class Job:
    def asleep(self):
        """Return once it is blocked in the library."""
        wait_until(lambda: is_asleep(self.task))
        return self


class Thread(Job):
    def __init__(self, function, args):
        self._outcome = None
        self._thread = threading.Thread(target=self._run, args=(function, args), daemon=True)
        self._thread.start()
        self.task = self._thread.native_id

    def _run(self, function, args):
        try:
            self._outcome = True, function(*args)
        except BaseException as error:
            self._outcome = False, error

    def done(self):
        return not self._thread.is_alive()

    def result(self):
        self._thread.join(PATIENCE)
        assert self.done(), "the thread is stuck"
        returned, value = self._outcome
        if not returned:
            raise value
        return value


class Process(Job):
    def __init__(self, function, args):
        self._reader, writer = os.pipe()
        self.status = None
        if QEMU_USER and thread_count() > 2:  # One of them is qemu's own.
            # qemu 7.2 aborts if a child's new thread gets the number of one of the parent's.
            # Numbers go up from that of the thread that forked, so the newest thread does it.
            Thread(self._fork, (function, args, writer)).result()
        else:
            self._fork(function, args, writer)
        os.close(writer)

    def _fork(self, function, args, writer):
        with between_collections():
            self.task = self.pid = os.fork()
        if self.pid == 0:
            try:
                self._run(function, args, writer)
            finally:
                os._exit(0)

    @staticmethod
    def _run(function, args, writer):
        try:
            outcome = pickle.dumps((True, function(*args)))
        except BaseException as error:
            if type(error).__module__ == "builtins" and type(error).__name__ in (
                "Failed",
                "Skipped",
            ):
                error = AssertionError(str(error))  # pytest's own cannot be pickled.
            error.add_note(traceback.format_exc())
            outcome = pickle.dumps((False, error))
        with open(writer, "wb") as pipe:
            pipe.write(outcome)

    def done(self):
        return bool(select.select([self._reader], [], [], 0)[0])

    def result(self):
        assert select.select([self._reader], [], [], PATIENCE)[0], "the process is stuck"
        with open(self._reader, "rb", closefd=False) as pipe:
            try:
                returned, value = pickle.load(pipe)
            except EOFError:
                raise AssertionError(f"the process ended with status {self.reap()}") from None
        self.reap()
        if not returned:
            raise value
        return value

    def reap(self):
        if self.status is None:
            self.status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
            os.close(self._reader)
        return self.status

    def kill(self):
        if self.status is None:
            os.kill(self.pid, signal.SIGKILL)
        return self.reap()

    def stop(self):
        os.kill(self.pid, signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED)

    def resume(self):
        os.kill(self.pid, signal.SIGCONT)


class Crew(contextlib.AbstractContextManager):
    """Starts jobs, and kills the processes that are left at the end."""

    def __init__(self):
        self._processes = []

    def thread(self, function, *args):
        return Thread(function, args)

    def process(self, function, *args):
        self._processes.append(Process(function, args))
        return self._processes[-1]

    def holding(self, take):
        """A process that has called `take` and will do nothing more."""
        taken = Flag()
        process = self.process(lambda: (take(), taken.set(), hang()))
        taken.wait()
        return process

    def kill_at_random(self, roles, kills, progress, longest_run):
        """Runs each role in a process, and replaces one whenever `progress` has grown a little."""
        running = [self.process(role) for role in roles]
        for _ in range(kills):
            goal = progress.load() + random.randrange(1, longest_run)
            wait_until(lambda goal=goal: progress.load() >= goal)
            victim = random.randrange(len(roles))
            assert running[victim].kill() < 0
            running[victim] = self.process(roles[victim])
        assert all(process.kill() < 0 for process in running)

    def __exit__(self, *exception):
        for process in self._processes:
            process.kill()


def run_child(context, function, *args):
    """Runs it to a clean exit in one of multiprocessing's processes."""
    child = context.Process(target=function, args=args)
    child.start()
    try:
        child.join(PATIENCE)
    finally:
        child.kill()
    assert child.exitcode == 0


def python(*arguments, check=True, cwd=None, timeout=PATIENCE, **environment):
    """Run this same Python afresh."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def compile_library(source, path, *flags):
    """Compile C for the machine that this Python runs on."""
    compiler = shlex.split(os.environ.get("ARMSYNC_TARGET_CC", "cc"))
    if not shutil.which(compiler[0]):
        pytest.skip("needs a C compiler")
    command = [*compiler, *flags, "-shared", "-fPIC", "-x", "c", "-", "-o", str(path)]
    subprocess.run(command, input=source, text=True, check=True, timeout=PATIENCE)
    return str(path)


def preloading(library):
    """The environment that preloads a library into this Python, and not into qemu."""
    if TARGET:
        return {"QEMU_SET_ENV": f"LD_PRELOAD={library}"}
    return {"LD_PRELOAD": f"{os.environ.get('LD_PRELOAD', '')} {library}".strip()}


def build_package(folder, **environment):
    """Build the project into `folder` with setup.py, and return what to put on PYTHONPATH."""
    if compiler := os.environ.get("ARMSYNC_TARGET_CC"):
        environment = {"CC": compiler, "LDSHARED": f"{compiler} -shared"} | environment
    shutil.copytree(
        ROOT / "src/armsync", folder / "site/armsync", ignore=shutil.ignore_patterns("*.so", "_c")
    )
    places = [f"--build-lib={folder}/site", f"--build-temp={folder}/objects"]
    python("setup.py", "build_ext", *places, cwd=ROOT, timeout=None, **environment)
    return str(folder / "site")


def open_descriptors():
    return len(os.listdir("/proc/self/fd"))


def datagram_sockets():
    """This process's, by their abstract addresses."""
    found = {}
    for fd in map(int, os.listdir("/proc/self/fd")):
        with contextlib.suppress(OSError):
            if os.readlink(f"/proc/self/fd/{fd}").startswith("socket:"):
                with socket.socket(fileno=os.dup(fd)) as own:
                    if own.type == socket.SOCK_DGRAM and isinstance(own.getsockname(), bytes):
                        found[own.getsockname()] = fd
    return found


def send_junk(address):
    """More than a socket would queue, so it fails unless the kernel drops them."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as stranger:
        for junk in [b"", b"!", bytes(8), os.urandom(16), os.urandom(3000)] * 200:
            stranger.sendto(junk, address)


def ticket_of(handle):
    """The arguments of the transfer.Ticket in a new pickle of it."""
    return handle.__reduce__()[1][1]


def use_up_descriptors():
    """With a limit of 0 instead, poll() would refuse those that are open already."""
    limit = max(map(int, os.listdir("/proc/self/fd"))) + 1
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    with contextlib.suppress(OSError):
        while True:
            os.dup(2)


def use_up_addresses(but):
    """In a 32-bit process. One run of `but` bytes is left, for as long as the result is kept."""
    ballast = []
    with mmap.mmap(-1, but):
        for size in (256 << 20, 16 << 20, 1 << 20):
            with contextlib.suppress(OSError):
                while True:
                    ballast.append(mmap.mmap(-1, size, mmap.MAP_PRIVATE, prot=0))
    return ballast


def thread_count():
    return len(os.listdir("/proc/self/task"))


def has_futex_waitv():
    libc = ctypes.CDLL(None, use_errno=True)
    return libc.syscall(449, 0, 0, 0, 0, 0) == -1 and ctypes.get_errno() == errno.EINVAL


def mapped_segments():
    """Each of armsync's anonymous mappings, and its resident KiB."""
    found, current = {}, None
    for line in Path("/proc/thread-self/smaps").read_text().splitlines():
        if not line.split()[0].endswith(":"):
            current = line if "memfd:armsync" in line else None
        elif current and line.startswith("Rss:"):
            found[current] = int(line.split()[1])
    return found


def sleeps_of(pid, task=None):
    """How often a thread, or all the threads of a process, have gone to sleep."""
    total = 0
    for status in Path(f"/proc/{pid}/task").glob(f"{task or '*'}/status"):
        with contextlib.suppress(OSError):
            lines = status.read_text().splitlines()
            total += next(int(line.split()[1]) for line in lines if line.startswith("voluntary"))
    return total


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, PATIENCE))


async def turns(count=5):
    for _ in range(count):
        await asyncio.sleep(0)


async def blocked_task(coroutine):
    task = asyncio.ensure_future(coroutine)
    await turns()
    assert not task.done()
    return task


def hide():
    """Leaves this process and its children as file capabilities would, and its files readable."""
    libc, set_dumpable, drop_from_bounding_set, sys_ptrace = ctypes.CDLL(None), 4, 24, 19
    if os.geteuid() == 0:
        header, sets = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        assert libc.prctl(drop_from_bounding_set, sys_ptrace, 0, 0, 0) == 0
        assert libc.capget(header, sets) == 0
        for index in range(3):
            sets[index] &= ~(1 << sys_ptrace)
        assert libc.capset(header, sets) == 0
    assert libc.prctl(set_dumpable, 0, 0, 0, 0) == 0


def _address_space():
    return int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()


def limit_memory(size):
    """Limits the address space to `size` bytes more, and returns what it has taken from malloc.

    Earlier tests leave room that no limit counts: garbage, and free parts of the heap.
    """
    collect_garbage()
    malloc, blocks, used = ctypes.CDLL(None).malloc, [], _address_space()
    malloc.restype = ctypes.c_void_p
    while not QEMU_USER and _address_space() <= used:  # qemu would report its own size.
        blocks.append(ctypes.c_void_p(malloc(1 << 20)))
    hard_limit = resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (_address_space() + size, hard_limit))
    return blocks


@contextlib.contextmanager
def memory_for(size):
    """The same for a while. Yields False if qemu ignores the limit."""
    before = resource.getrlimit(resource.RLIMIT_AS)
    blocks = limit_memory(size)
    try:
        yield resource.getrlimit(resource.RLIMIT_AS) != before
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
        for block in blocks:
            ctypes.CDLL(None).free(block)


def memory_of(q):
    """The bytes of a queue's file that have pages."""
    return os.fstat(q._place.segment.fileno()).st_blocks * 512


def light_traffic(q, count):
    for number in range(count):
        q.put_nowait(number)
        assert q.get_nowait() == number


def in_small_dev_shm(crew, size, function):
    """Runs it in a process with a /dev/shm of its own. It must not return None."""

    def run():
        libc = ctypes.CDLL(None)
        new_mount_namespace, recursively_private = 0x20000, 0x4000 | 0x40000
        if (
            libc.unshare(new_mount_namespace)
            or libc.mount(b"none", b"/", None, recursively_private, None)
            or libc.mount(b"tmpfs", b"/dev/shm", b"tmpfs", 0, f"size={size}".encode())
        ):
            return None
        return function()

    outcome = crew.process(run).result()
    return pytest.skip("cannot mount a private /dev/shm") if outcome is None else outcome
