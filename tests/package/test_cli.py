"""ls, inspect and rm, and what all the commands have in common."""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest

import armsync
from armsync._cli import main
from catalog import ENTRIES
from support import ROOT, python, wait_until

pytestmark = pytest.mark.python_alone


@pytest.fixture
def command(capsys):
    def run(*arguments, status=0):
        assert main(arguments) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in arguments else printed.out + printed.err

    return run


def test_ls_shows_every_kind_and_no_foreign_file(name, command):
    for kind, entry in ENTRIES.items():
        entry.make(name=f"{name}.{kind}")
    Path(f"/dev/shm/{name}.foreign").write_text("not ours")
    Path(f"/dev/shm/{name}.damaged").write_bytes(b"ARMSYNC\0")
    found = {
        row["name"].removeprefix(f"{name}."): row
        for row in command("ls", "--json")
        if name in row["name"]
    }
    assert {key: row["kind"] for key, row in found.items()} == {"damaged": None} | {
        kind: kind for kind in ENTRIES
    }
    assert (found["Semaphore"]["state"], found["Mutex"]["size"]) == ("value=2", 260)
    assert f"{name}.Stack" in command("ls")


def test_inspect_shows_the_holder_and_who_is_attached(name, command, crew):
    kept = []
    holder = crew.holding(lambda: kept.append(armsync.Mutex(name=name)) or kept[0].acquire())
    others = [crew.holding(lambda: kept.append(armsync.Mutex(name=name))) for _ in range(3)]
    about = command("inspect", name, "--json")
    pids = [process.pid for process in (holder, *others)]
    # Anyone's `armsync ls` attaches for a moment too.
    assert [pid for pid in about["attached"] if pid in (*pids, os.getpid())] == pids
    assert (about["state"], about["holders"]) == (
        "locked",
        [{"role": "holder", "pid": holder.pid, "alive": True}],
    )
    holder.kill()
    assert "holder dead" in command("inspect", name)
    with pytest.warns(armsync.OwnerDiedWarning), armsync.Mutex(name=name):
        pass  # Looking at it has not used up the news.


def test_a_hostile_name_is_printed_harmlessly(name, command):
    armsync.Event(name=f"{name}[red]\x1b[2J\udcff")
    assert f"{name}[red]\\x1b[2J\\udcff" in command("ls")


def test_rm_removes_only_our_objects(name, command):
    armsync.Mutex(name=name)
    Path(f"/dev/shm/{name}.foreign").write_text("not ours")
    complaints = command("rm", f"{name}.foreign", f"{name}.missing", "a/b", name, status=1)
    assert "--force" in complaints and "No such file" in complaints and "'/'" in complaints
    assert not os.path.exists(f"/dev/shm/{name}")
    assert command("rm", "--force", "--json", f"{name}.foreign") == {"removed": [f"{name}.foreign"]}


def test_it_runs_as_a_module(name):
    done = python("-m", "armsync", "inspect", name, check=False)
    assert (done.returncode, done.stderr) == (
        1,
        f"armsync: /dev/shm/{name}: No such file or directory\n",
    )


def test_the_version_is_the_projects(capsys):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    with pytest.raises(SystemExit) as ending:
        main(["--version"])
    assert (ending.value.code, capsys.readouterr().out) == (0, f"armsync {project['version']}\n")


class Terminal(io.TextIOWrapper):
    """It refuses what its encoding lacks, as the standard output of such a locale does."""

    def __init__(self, encoding):
        super().__init__(io.BytesIO(), encoding, "strict", write_through=True)

    def isatty(self):
        return True


@pytest.fixture
def on_terminal(monkeypatch):
    def run(encoding, *arguments, status=0, columns=250):
        terminal = Terminal(encoding)
        with monkeypatch.context() as patch:
            patch.setenv("COLUMNS", str(columns))
            patch.setenv("TERM", "vt100")
            patch.setattr("sys.stdout", terminal)
            patch.setattr("sys.stderr", terminal)
            assert main(arguments) == status
        return terminal.buffer.getvalue().decode(encoding)

    return run


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("ascii", r"\xe9\u65e5\udcff"),
        ("latin-1", "é" r"\u65e5\udcff"),
        ("utf-8", "é日" r"\udcff"),
    ],
)
@pytest.mark.skipif(sys.getfilesystemencoding() != "utf-8", reason="needs UTF-8 file names")
def test_any_name_is_shown_on_any_terminal(encoding, shown, name, on_terminal):
    odd = f"{name}é日\udcff"
    armsync.Event(name=odd)
    assert name + shown in on_terminal(encoding, "ls")
    assert name + shown in on_terminal(encoding, "inspect", odd)
    assert json.loads(on_terminal(encoding, "inspect", odd, "--json"))["name"] == odd
    assert on_terminal(encoding, "ls", columns=20)
    assert json.loads(on_terminal(encoding, "rm", odd, "--json")) == {"removed": [odd]}
    assert f"{name}{shown}: No such file" in on_terminal(encoding, "rm", odd, status=1)


def test_the_other_commands_survive_an_ascii_terminal(on_terminal, tmp_path, monkeypatch):
    monkeypatch.setattr(armsync.lab._emulator, "cpu_fields", lambda: {"model name": "Cœur"})
    monkeypatch.setattr(armsync.lab._emulator, "user_mode", lambda: None)
    saved, timing = str(tmp_path / "a.json"), ["bench", "isb alone", "--samples=3"]
    for arguments, wanted in [
        (["info"], "backend"),
        ([*timing, "--json", saved], " +-"),
        ([*timing, "--csv"], "median_ns"),
        (["compare", saved, saved], " +-"),
        (["litmus", "SB none", "--rounds=10"], "allowed"),
        (["selftest", "stress Stack", "--seconds=0"], "PASSED"),
    ]:
        printed = on_terminal("ascii", *arguments)
        assert wanted in printed and r"C\u0153ur" in printed


def test_ls_survives_the_c_locale(name):
    Path(os.fsdecode(f"/dev/shm/{name}".encode() + b"\xc3\xa9")).write_bytes(b"ARMSYNC\0")
    done = python("-m", "armsync", "ls", LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")
    assert name + r"\udcc3\udca9" in done.stdout


def test_inspect_shows_each_subscriber(name, crew):
    channel, kept = armsync.Broadcast(2, name=name), []
    dead, mine = crew.holding(lambda: kept.append(channel.subscribe())), channel.subscribe()
    dead.kill()
    for number in range(5):
        channel.put(number)
    mine.get()
    about = json.loads(python("-m", "armsync", "inspect", name, "--json").stdout)
    assert about["depth"] == 1 and about["subscribers"] == [
        {"pid": None, "alive": False, "lag": 2, "missed": 3},
        {"pid": os.getpid(), "alive": True, "lag": 1, "missed": 3},
    ]
    rows = [line.split() for line in python("-m", "armsync", "inspect", name).stdout.splitlines()]
    assert ["dead", "2", "3"] in rows and [str(os.getpid()), "1", "3"] in rows
    assert (mine.get(), mine.missed) == (4, 3)


def test_top_shows_depth_rate_holders_and_waiters(name, crew):
    lock = armsync.Mutex(name=f"{name}.lock")
    busy = {
        "queue": armsync.Queue(name=f"{name}.queue"),
        "fixed": armsync.Queue(buffer_size=4096, name=f"{name}.fixed"),
        "spsc": armsync.SpscQueue(buffer_size=4096, name=f"{name}.spsc"),
    }
    idle, latest = armsync.Queue(name=f"{name}.idle"), armsync.Latest(name=f"{name}.latest")
    idle.put(1), idle.put(2), lock.acquire()
    event = armsync.Event(name=f"{name}.event")
    crew.process(event.wait).asleep(), crew.process(event.wait).asleep()

    def stream():
        while True:
            [(each.put(1), each.get()) for each in busy.values()], latest.set(1), time.sleep(0.001)

    def view():
        printed = python("-m", "armsync", "top", "--json", "--count=1", "--interval=0.2").stdout
        return {each["name"].removeprefix(f"{name}."): each for each in json.loads(printed)}

    crew.process(stream)
    wait_until(lambda: latest.version)
    seen = view()
    assert all(seen[each]["rate"] > 0 for each in [*busy, "latest"])
    assert (seen["idle"]["depth"], seen["idle"]["rate"], seen["lock"]["rate"]) == (2, 0, None)
    assert seen["lock"]["holders"][0]["pid"] == os.getpid()
    assert (seen["event"]["waiters"], seen["lock"]["waiters"]) == (2, 0)
    assert idle.get_many(3) == [1, 2]
    lock.release()


def test_top_redraws_a_terminal_until_ctrl_c(name):
    armsync.Event(name=name)
    ours, theirs = os.openpty()
    program = "import signal, sys, armsync._cli as c; signal.signal(2, signal.default_int_handler)"
    command = [sys.executable, "-c", f"{program}; sys.exit(c.main(['top', '--interval=0.05']))"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200", "LINES": "500"}
    with subprocess.Popen(command, stdout=theirs, env=environment) as top:
        os.close(theirs)
        drawn = b""
        try:
            while drawn.count(name.encode()) < 2:
                drawn += os.read(ours, 65536)
            top.send_signal(signal.SIGINT)
            with contextlib.suppress(OSError):
                while True:
                    drawn += os.read(ours, 65536)
        finally:
            os.close(ours)
    assert top.returncode == 130 and b"\x1b[?1049l" in drawn  # It has left the alternate screen.
