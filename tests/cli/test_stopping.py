import os
import re
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import firedrake as fd
import psutil
import pytest

from firedrake_ma import output
from firedrake_ma.cli import main, stopping
from firedrake_ma.results.staging import staged

BOWL = "solve disk --f 1 --g 0 --size 0.2".split()
OURS = re.compile(r"worker\.main|scenes\.py")
ENDINGS = {signal.SIGINT: (130, "interrupted"), signal.SIGTERM: (143, "terminated")}


def tree(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def launch(words, folder):
    return psutil.Popen(
        [sys.executable, "-m", "firedrake_ma", *words, "-o", folder],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job inherits a SIGINT that is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def wait_for_children(process, count):
    """Those that mesh or draw, with their own children, once there are so many."""
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            everyone = process.children(recursive=True)
            ours = [child for child in everyone if OURS.search(" ".join(child.cmdline()))]
            if len(ours) >= count:
                return ours
        time.sleep(0.01)
    pytest.fail(f"the run ended before it had {count} children")


def assert_stops_cleanly(process, number, children, folder):
    """`folder` held nothing but the earlier solution.vtu."""
    status, line = ENDINGS[number]
    process.send_signal(number)
    assert process.communicate(timeout=300)[1] == f"firedrake-ma: error: {line}\n"
    assert process.returncode == status and tree(folder) == {folder / "solution.vtu": b"earlier"}
    assert not any(child.is_running() for child in children)


@pytest.fixture
def used(tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    (folder / "solution.vtu").write_text("earlier")
    return folder


def test_children_start_before_firedrake_has_loaded_and_a_signal_ends_them(used):
    process = launch(BOWL, used)
    children = wait_for_children(process, 2)
    time.sleep(0.1)
    assert select.select([process.stdout], [], [], 0)[0] == []
    assert_stops_cleanly(process, signal.SIGTERM, children, used)


def test_signal_while_meshing_gives_one_line_and_leaves_no_file_or_child(tmp_path, used):
    (tmp_path / "endless.geo").write_text("Sleep 600;\n")
    process = launch(["solve", tmp_path / "endless.geo", "--f", "1", "--g", "0"], used)
    assert_stops_cleanly(process, signal.SIGINT, wait_for_children(process, 3), used)


@pytest.mark.slow
def test_signal_while_drawing_gives_one_line_and_leaves_no_file_or_child(used):
    process = launch(BOWL, used)
    assert any("drawing" in line for line in process.stdout)
    children = wait_for_children(process, 2)
    time.sleep(0.1)
    assert_stops_cleanly(process, signal.SIGTERM, children, used)


def test_signal_that_a_library_disguises_is_still_reported(tmp_path, monkeypatch, capsys):
    def draw(*_):
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise RuntimeError("error code 101") from None

    monkeypatch.setattr(output, "draw", draw)
    handler = signal.getsignal(signal.SIGTERM)
    assert main([*BOWL, "-o", str(tmp_path / "new" / "folder")]) == 143
    assert capsys.readouterr().err == "firedrake-ma: error: terminated\n"
    assert tree(tmp_path) == {} and signal.getsignal(signal.SIGTERM) == handler


def test_unexpected_exception_has_a_status_of_its_own(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(output, "check_folder", lambda *_: {}["key"])
    assert main([*BOWL, "-o", str(tmp_path)]) == 3
    printed = capsys.readouterr().err
    assert printed.startswith("Traceback") and printed.endswith("unexpected KeyError: 'key'\n")


def test_signal_that_arrives_in_a_finaliser_is_not_lost():
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt), stopping.signals_raising():
        Finalised()
        time.sleep(30)


def test_first_signal_waits_for_an_import_to_end_and_a_second_does_not():
    reached = []
    for count in (1, 2):
        raising = stopping.signals_raising()
        with pytest.raises(KeyboardInterrupt), raising, stopping.signal_postponed():
            for _ in range(count):
                signal.raise_signal(signal.SIGTERM)
            reached.append(count)
    assert reached == [1]


@pytest.mark.parametrize("moves", range(5))
def test_interrupt_between_any_two_moves_restores_the_folder(tmp_path, monkeypatch, moves):
    for name in "abc":
        (tmp_path / name).write_text(f"old {name}")
    before = tree(tmp_path)
    made = []

    def replace(source, target):
        os.replace(source, target)
        made.append(source)
        if len(made) == moves + 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", replace)
    staging = staged(tmp_path, fd.COMM_WORLD, outdated=["c"], renamed={"b": "kept"})
    with pytest.raises(KeyboardInterrupt), staging as aside:
        for name in "ab":
            (aside / name).write_text("new")
    assert tree(tmp_path) == before


LONE_FAILURE = """
import sys
from mpi4py import MPI
from firedrake_ma.cli import main, stopping
import firedrake

def exhaust(*arguments, **keywords):
    bytearray(2**60)

if MPI.COMM_WORLD.rank == int(sys.argv[1]):
    firedrake.CheckpointFile.save_function = exhaust
stopping.PATIENCE = 0.2
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.parametrize("rank", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_error_on_one_rank_alone_ends_all_and_leaves_no_file(tmp_path, rank):
    script = [sys.executable, "-c", LONE_FAILURE, str(rank)]
    command = ["mpiexec", "-n", "2", *script, *BOWL, "-o", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    # Open MPI's own message may come first, and ends with a zero byte.
    lines = done.stderr.replace("\0", "").splitlines()
    (line,) = (line for line in lines if line.startswith("firedrake-ma"))
    assert f"on rank {rank} of 2: out of memory" in line
    assert done.returncode == 2 and tree(tmp_path) == {}
