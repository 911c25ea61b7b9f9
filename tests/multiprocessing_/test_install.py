"""install(), `armsync run`, and the ways in which people switch a program by hand."""

import py_compile
import signal
import zipapp

import pytest

from support import python

pytestmark = pytest.mark.python_alone

UNCHANGED = """
import concurrent.futures, multiprocessing, multiprocessing.dummy, sys
from multiprocessing.pool import Pool, ThreadPool
from multiprocessing.queues import Queue

def whose(*_):
    made = [Pool, Queue, concurrent.futures.ProcessPoolExecutor, type(multiprocessing.Lock())]
    made += [type(multiprocessing.get_context("spawn").Event()), type(multiprocessing.Value("i"))]
    return {each.__module__.partition(".")[0] for each in made}

def in_a_grandchild():
    with concurrent.futures.ProcessPoolExecutor(1) as executor:
        return executor.submit(whose).result()

def report(queue):
    queue.put(whose() | in_a_grandchild())

if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    queue = multiprocessing.Queue()
    multiprocessing.Process(target=report, args=(queue,)).start()
    with multiprocessing.Pool(1) as pool, multiprocessing.dummy.Pool(1) as threads:
        assert type(pool) is Pool and type(threads) is ThreadPool and isinstance(threads, Pool)
        print(whose() | queue.get() | pool.apply(whose) | threads.apply(whose))
"""


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_program_and_its_children_get_our_classes(tmp_path, method):
    (tmp_path / "program.py").write_text(UNCHANGED)
    done = python("-m", "armsync", "run", tmp_path / "program.py", method)
    assert (done.stdout, done.stderr) == ("{'armsync'}\n", "")


LATE = """
import multiprocessing, armsync.multiprocessing

def use(lock, queue):
    with lock:
        queue.put(type(multiprocessing.Lock()).__module__.partition(".")[0])

if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    before = multiprocessing.Lock(), multiprocessing.Queue()
    armsync.multiprocessing.install()
    armsync.multiprocessing.install()
    multiprocessing.Process(target=use, args=before).start()
    with multiprocessing.Manager() as manager:
        print(before[1].get(), manager.Pool(1).map(abs, [-1]))
"""


def test_standard_objects_that_were_made_before_go_on_working(tmp_path):
    (tmp_path / "program.py").write_text(LATE)
    assert python(tmp_path / "program.py").stdout == "armsync [1]\n"


SUBCLASSES = """
import multiprocessing, typing, armsync.multiprocessing
armsync.multiprocessing.install()
from multiprocessing.pool import Pool
from multiprocessing.queues import Queue

class Plain(Queue, typing.Generic[typing.AnyStr]):
    def put(self, item):
        super().put(item.upper())

class Feeding(Queue):
    def _start_thread(self):
        print("feeder")
        super()._start_thread()

class Plumbing(Pool):
    def _setup_queues(self):
        print("queues")
        super()._setup_queues()

for cls in Plain[str], Feeding:
    queue = cls(ctx=multiprocessing.get_context())
    queue.put("a")
    print(queue.get(), hasattr(queue, "_armsync"))
with Plumbing(1) as pool:
    print(pool.map(abs, [-1]))
"""


def test_a_subclass_that_is_built_on_the_standard_machinery_keeps_it():
    assert python("-c", SUBCLASSES).stdout == "A True\nfeeder\na False\nqueues\n[1]\n"


BY_HAND = """
import multiprocessing, multiprocessing.pool, sys, armsync.multiprocessing as mp
{}
try:
    import multiprocessing
    multiprocessing.freeze_support()
    multiprocessing.set_start_method("fork")
    context = multiprocessing.get_context()
    with context.Pool(1) as pool, multiprocessing.pool.ThreadPool(1) as threads:
        assert pool.map(abs, [-1]) == threads.map(abs, [-1])
    multiprocessing.Queue().put(multiprocessing.Value("i").value)
    print("works")
except ImportError as error:
    print(error)
"""
ALIASES = {
    "vars(multiprocessing).update({name: getattr(mp, name) for name in mp.__all__})": "works",
    "multiprocessing.pool.Pool = mp.pool.Pool": "works",
    "sys.modules['multiprocessing.pool'] = mp.pool": "works",
    "sys.modules['multiprocessing'] = mp": "armsync.multiprocessing.install()",
    "import multiprocessing.popen_fork; sys.modules['multiprocessing'] = mp": ".install()",
}


@pytest.mark.parametrize(("alias", "outcome"), ALIASES.items())
def test_aliasing_by_hand_works_or_names_the_way(alias, outcome):
    assert outcome in python("-c", BY_HAND.format(alias)).stdout


LOOKS = """
import os, sys
names = {name: type(value).__name__ for name, value in sorted(globals().items())}
print(sys.argv, sys.path, __name__, __file__, __package__, __spec__ and __spec__.name, names)
print(sys.modules["__main__"].__dict__ is globals(), "rich" in sys.modules)
def fail():
    exec(os.environ["ENDING"])
fail()
"""


@pytest.fixture
def programs(tmp_path):
    (tmp_path / "app").mkdir()
    for name in "program.py", "app/__main__.py":
        (tmp_path / name).write_text(LOOKS)
    (tmp_path / "link.py").symlink_to("app/__main__.py")
    (tmp_path / "garbled.py").write_text("def (")
    zipapp.create_archive(tmp_path / "app", tmp_path / "app.pyz")
    return tmp_path


def both_ways(folder, arguments, ending="pass", options=()):
    """What `python` does, and what `armsync run` does."""
    runs = [
        python(*options, *way, *arguments, check=False, cwd=folder, ENDING=ending)
        for way in ([], ["-m", "armsync", "run"])
    ]
    return [(done.returncode, done.stdout, done.stderr) for done in runs]


@pytest.mark.parametrize(
    "command",
    [
        "program.py -h -m -- x",
        "./link.py",
        "-m program --help",
        "-mapp",
        "app x",
        "app.pyz",
        "garbled.py",
        "-m absent",
    ],
)
def test_a_program_is_started_and_fails_as_with_python(programs, command):
    theirs, ours = both_ways(programs, command.split(), "1 / 0")
    assert ours == theirs and theirs[0] == 1


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("pass", 0),
        ("sys.exit(7)", 7),
        ("sys.exit('why')", 1),
        ("raise OSError(32, 'pipe')", 1),
        ("raise KeyboardInterrupt", -signal.SIGINT),
        ("sys.excepthook = lambda *e: print(e[2].tb_lineno); 1 / 0", 1),
    ],
)
def test_a_program_ends_as_with_python(programs, ending, status):
    theirs, ours = both_ways(programs, ["program.py"], ending)
    assert ours == theirs and theirs[0] == status


def test_a_safe_path_and_compiled_code(programs):
    theirs, ours = both_ways(programs, ["program.py"], options=["-P"])
    assert ours == theirs and theirs[0] == 0
    py_compile.compile(programs / "program.py", programs / "compiled.pyc")
    assert both_ways(programs, ["compiled.pyc"], "sys.exit(5)")[1][0] == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give a script"),
        (["-m"], "give a script"),
        (["-u", "x"], "python -u -m"),
        (["absent.py"], "can't open file"),
    ],
)
def test_a_wrong_command(arguments, message):
    done = python("-m", "armsync", "run", *arguments, check=False)
    assert done.returncode == 2 and message in done.stderr
