"""Which results the manual shows, and in what words. A run's full results have all the others."""

from typing import NamedTuple

MP = "armsync.multiprocessing"
VARIES = "Not known. It varies widely between runs."


class Row(NamedTuple):
    """One contender of a race. It is shown against the fastest peer, and against `also`."""

    words: str
    work: str
    name: str
    also: tuple[str, ...] = ()


class Shortfall(NamedTuple):
    """Races that share a line, and a reason, if they miss a target or lose to a peer."""

    words: str
    works: str  # A regular expression for the start of their names.
    why: str


LOCK = Row("`with mutex`, uncontended", "`with lock`", "Mutex", ("threading.Lock",))
MESSAGES = Row(
    "64 bytes through a Queue to another process", "64 B, one to one", "Queue", ("mp.Queue",)
)
FRAMES = Row("A 1080p frame through a Queue", "6 MB NumPy frames", "Queue")
TUNED_FRAMES = Row("A 1080p frame, with malloc tuned", "6 MB NumPy frames, malloc tuned", "Queue")
TASKS = Row("`Pool.map` of tiny tasks", "`Pool.map` of tiny tasks, chunksize 1", MP)

# The README's table: a row, its peer, and the words for that peer.
README = [
    (LOCK, "threading.Lock", "threading.Lock"),
    (MESSAGES, "mp.Queue", "multiprocessing.Queue"),
    (FRAMES, "mp.Queue", "multiprocessing.Queue"),
    (TUNED_FRAMES, "mp.Queue", "multiprocessing.Queue"),
    (TASKS, "multiprocessing", "multiprocessing.Pool"),
]

# The first table of docs/performance.md, and its chart.
HEADLINES = [
    LOCK,
    Row("A Mutex that 4 processes want", "4 processes contending", "Mutex", ("mp.Lock",)),
    Row(
        "Adding to a Value under its lock", "Value, `+= 1` under its lock, or `fetch_add`", "Value"
    ),
    MESSAGES,
    Row("A message there and back", "round trip", "Queue", ("mp.Pipe",)),
    FRAMES,
    Row("Putting and getting a small dict", "put and get, a dict of four", "Queue"),
    Row("Putting and getting a small array", "put and get, an array of 3 by 3 floats", "Queue"),
    Row("64 bytes through a Broadcast", "64 B, published to 1", "Broadcast"),
    Row("Reading a small dict from a Latest", "the newest small dict", "Latest"),
    TASKS,
    Row("`Pool.map` of 1 MiB arrays", "`Pool.map` of 1 MiB arrays there and back, chunksize 1", MP),
]

FEATURES = [
    Row("A Semaphore that 4 processes want", "Semaphore, 4 processes", "Semaphore"),
    Row("`fetch_add(1)` on an AtomicInt", "`fetch_add(1)`", "AtomicInt", ("mp.Value",)),
    Row("64 bytes through an SpscQueue", "64 B, one to one", "SpscQueue"),
    Row("The same, in batches of 100", "64 B, in batches of 100", "SpscQueue", ("faster-fifo",)),
    Row("64 bytes through a Queue, on one core", "64 B, one to one, one core", "Queue"),
    Row("A message there and back, on one core", "round trip, one core", "Queue"),
    TUNED_FRAMES,
    Row(
        "CPU to broadcast a 1080p frame to 3 processes",
        "CPU for that frame at 30 a second, in 4 processes",
        "Broadcast",
        ("pyzmq",),
    ),
    Row("A call to a Service", "a call of 64 B and its reply", "Service", ("iceoryx2", "pyzmq")),
    Row("A tiny task in a ProcessPoolExecutor", "ProcessPoolExecutor, tiny tasks", MP),
    Row("64 bytes between threads with no GIL", "64 B, from one thread to another", "Queue"),
    Row("Locking and unlocking, in C", "C: lock and unlock, uncontended", "Mutex"),
    Row("64 bytes through a Queue, in C", "C: 64 B, one to one", "Queue", ("POSIX",)),
    Row("A message there and back, in C", "C: round trip", "Queue", ("iceoryx",)),
]

STARTING = [
    Row("Importing armsync", "import", "armsync"),
    *(
        Row(
            f"A child's whole life, under `{method}`",
            f"A child that puts one item, from start to end, under {method}",
            MP,
        )
        for method in ("fork", "forkserver", "spawn")
    ),
]

# Results that are not races, each with the page's words. Their targets are judged by the reader.
FIGURES = {
    "SIGKILL of a holder to takeover": "From killing a lock's holder to its recovery",
    "from a server's death to ServerDied": "From a server's death to `ServerDied`",
    "Ctrl-C in another thread to KeyboardInterrupt": "From Ctrl-C in another thread to its error",
    "CPU of a blocked waiter": "CPU of a blocked waiter",
    "sleeps of 200 blocked producers, per item": "Sleeps per item, with 200 blocked producers",
    "Broadcast, the writer's CPU for that frame, less its filling, by subscribers": (
        "CPU to publish a frame, by the number of subscribers"
    ),
    "Queue, memory": "A Queue's memory",
}

# A race that falls short and matches none of these gets a line of its own, with no reason.
SHORTFALLS = [
    Shortfall(
        "`fetch_add`",
        r"`fetch_add\(\d+\)`$",
        "They are about level. Reading a step outside -5 to 256 costs one more call.",
    ),
    Shortfall(
        "64 bytes to another process",
        r"64 B, one to one$",
        "It varies between runs, and a CAS that saves ARMv7 a DMB costs about a tenth here.",
    ),
    Shortfall("Notifying a Condition", r"On `Condition", "They are about level."),
    Shortfall(
        "Batches in one process",
        r".*in batches of 100 in one process",
        "Each item must still be encoded and rebuilt, and in a Queue claim its cell.",
    ),
    Shortfall("A put and a get in one process", r"64 B, in one process", "Not known"),
    Shortfall(
        "`reserve` and `receive`",
        r"64 B, `reserve` and `receive`",
        "Most of the time is the interpreter's, for two `with` blocks and two memoryviews.",
    ),
    Shortfall("Elastic queues", r"Elastic ", VARIES),
    Shortfall(
        "Broadcasting a frame",
        r"a 1080p frame to 3 subscribers",
        "Its one copy goes round several buffers, which overflow the cache. The peer reuses one.",
    ),
    Shortfall("CPU for 30 frames a second", r"CPU for that frame", "Both copy each frame once."),
    Shortfall(
        "Long lists and strings",
        r"put and get, a (list|string) of ",
        "Most of the time goes on making the objects, as pickle must too.",
    ),
    Shortfall(
        "Dataclasses, named tuples and enums",
        r"put and get, (a dataclass|a named tuple|an enum)",
        "The peer only encodes and decodes.",
    ),
    Shortfall(
        "1 MiB arrays in a pool or an executor",
        r"(`Pool.map` of|ProcessPoolExecutor,) 1 MiB arrays",
        "It probably depends on whether malloc has kept the results' pages.",
    ),
    Shortfall(
        "Starting",
        r"import|A program that imports|.* (under|by) (forkserver|spawn)$",
        "[The import](#what-starting-costs) takes longer.",
    ),
    Shortfall("Starting under `fork`", r".* under fork$", "Not known"),
    Shortfall(
        "Threads with no GIL",
        r"Threads with |a tuple of three, from one thread",
        VARIES,
    ),
    Shortfall(
        "Contention with no GIL",
        r"(`with lock`|`fetch_add\(1\)`), 2 threads contending",
        "`with` runs a Python function to be safe from Ctrl-C, "
        "and `fetch_add` makes a second write to be safe from `close()`.",
    ),
    Shortfall(
        "64 bytes in C",
        r"C: 64 B",
        "Over half of the time is in the steps that pass cache lines between the cores.",
    ),
]
