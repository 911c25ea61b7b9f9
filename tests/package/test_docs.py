"""Every example runs: the programs in examples/, and the code in the README and docs/."""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys

import pytest

import armsync
from lib.programs import build
from support import ROOT, TARGET, python

pytestmark = pytest.mark.python_alone

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
MAIN = 'if __name__ == "__main__":'


def blocks_of(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def blocks(language):
    """Those that run alone. The tutorial's Python builds up one program."""
    for page in PAGES:
        if (page, language) != (TUTORIAL, "python"):
            for number, code in enumerate(blocks_of(page, language)):
                yield pytest.param(code, id=f"{page.name}-{number}")


@pytest.mark.examples
@pytest.mark.parametrize("program", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_a_program(program):
    done = python(program)
    assert done.stdout and not done.stderr


def isolated(code, name):
    """Named objects get names that no other test, and no real program, has."""
    return re.sub(r'(?<=name=")|(?<=armsync inspect )|(?<=armsync rm )', f"{name}.", code)


@pytest.mark.parametrize("code", list(blocks("python")))
def test_a_python_block(code, name, tmp_path):
    (tmp_path / "gpiomem").write_bytes(bytes(4096))
    (tmp_path / "example.py").write_text(isolated(code, name).replace("/dev/gpiomem", "gpiomem"))
    assert python("example.py", cwd=tmp_path).stderr == ""


@pytest.mark.parametrize("code", list(blocks("c")))
def test_a_c_block(code, name, tmp_path):
    (tmp_path / "example.c").write_text(code.replace('"greetings"', f'"{name}"'))
    subprocess.run(build(tmp_path / "example.c", tmp_path), check=True)
    assert armsync.Queue(name=name).get_nowait() == b"hello"


@pytest.mark.examples
@pytest.mark.timeout(600)
@pytest.mark.parametrize("code", list(blocks("console")))
def test_a_console_block(code, name, tmp_path):
    if "--plot" in code:
        pytest.importorskip("matplotlib")
    armsync.Mutex(name=f"{name}.printer")
    commands = re.findall(r"^\$ armsync (.*)", isolated(code, name), re.M)
    assert commands
    for command in commands:
        arguments = shlex.split(command, comments=True)
        brief = {"bench": ["--samples=3"], "litmus": ["--rounds=1000"]}.get(arguments[0], [])
        arguments += ["--seconds=0"] if "--library" in arguments else brief
        done = python("-m", "armsync", *arguments, cwd=tmp_path, check=False, timeout=None)
        assert done.returncode in ((0, 3) if TARGET else (0,)), done.stderr


def watcher_after(step):
    """The tutorial's file as a reader has it. A later definition replaces an earlier one."""
    steps = [code.partition(MAIN) for code in blocks_of(TUTORIAL, "python")]
    assert len(steps) == 4, "each step needs a test below"
    mains = [main for _, _, main in steps[:step] if main]
    return "".join(definitions for definitions, _, _ in steps[:step]) + MAIN + mains[-1]


def watch(code, folder, expected, stop):
    """Runs the program until it has printed each of `expected`, then signals all its processes."""
    (folder / "watcher.py").write_text(code)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-u", "watcher.py"]
    quiet = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # Its threads spin in every process.
    with subprocess.Popen(command, cwd=folder, env=quiet, process_group=0, **pipes) as run:
        try:
            printed = ""
            while not all(re.search(pattern, printed, re.S) for pattern in expected):
                line = run.stdout.readline()
                assert line, printed + run.stderr.read()
                printed += line
            os.killpg(run.pid, stop)
            assert run.stdout.read().endswith("stopped\n")
            assert (run.stderr.read(), run.wait()) == ("", 0)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


@pytest.mark.examples
def test_the_tutorial_sees_movement(tmp_path):
    (tmp_path / "watcher.py").write_text(watcher_after(1))
    done = python("watcher.py", cwd=tmp_path)
    assert re.fullmatch(r"(movement at column \d+\n){3}", done.stdout) and not done.stderr


@pytest.mark.examples
def test_the_tutorial_shares_a_reading_and_stops_at_ctrl_c(tmp_path):
    watch(watcher_after(2), tmp_path, [r"column \d+, \d\d\.\d C"], signal.SIGINT)


@pytest.mark.examples
def test_the_tutorial_survives_a_detector_that_is_killed_with_the_lock(tmp_path):
    save = "np.save(SNAPSHOT, frame)"
    die_once = "Path('died').exists() or (Path('died').touch(), os.kill(os.getpid(), 9))"
    code = watcher_after(3).replace(save, f"{save}; {die_once}")
    watch(code, tmp_path, ["holder died", "is process.*is process.*movement"], signal.SIGINT)


PICAMERA2 = """
import contextlib, time, types
import numpy as np

class Picamera2(contextlib.nullcontext):
    def __init__(self):
        super().__init__(self)

    def create_video_configuration(self, main):
        return main

    def configure(self, configuration):
        self.shape = *configuration["size"][::-1], 3

    def start(self):
        self.frame = np.zeros((self.shape[0], 704, 3), np.uint8)[:, : self.shape[1]]

    def captured_request(self):
        time.sleep(0.03)
        self.frame[:] = ~self.frame
        return contextlib.nullcontext({"main": self.frame})

def MappedArray(request, stream):
    return contextlib.nullcontext(types.SimpleNamespace(array=request[stream]))
"""


@pytest.mark.examples
def test_the_tutorial_uses_the_hardware_and_stops_at_sigterm(tmp_path):
    (tmp_path / "picamera2.py").write_text(PICAMERA2)
    (tmp_path / "temp").write_text("61800\n")
    code = watcher_after(4).replace("/sys/class/thermal/thermal_zone0/", "")
    watch(code, tmp_path, ["column 319, 61.8 C", r"uploading.*\(480, 640, 3\)"], signal.SIGTERM)


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/api.md").read_text()
    names = set()
    for module in (armsync, armsync.arm, armsync.mmio, armsync.lab):
        for name in module.__all__:
            thing = getattr(module, name)
            is_ours = hasattr(thing, "close")
            names |= {name, *(member for member in dir(thing) if is_ours and member[0] != "_")}
    assert {name for name in names if not re.search(rf"\b{name}\b", reference)} == set()


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    """The file and the anchor of each link within the project."""
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose_of(page)):
        yield (page.parent / path).resolve() if path else page, anchor


def test_links_lead_to_a_file_and_a_heading():
    links = [(page.name, *link) for page in PAGES for link in links_of(page)]
    broken = [
        f"{source}: {target.name}#{anchor}"
        for source, target, anchor in links
        if not target.exists() or (anchor and anchor not in anchors_of(target))
    ]
    assert any(anchor for _, _, anchor in links) and broken == []


def test_the_readme_leads_to_every_page():
    readme, *manual = PAGES
    assert set(manual) - {target for target, _ in links_of(readme)} == set()
