"""Runs all `parallel` tests of one rank count in one mpiexec.

mpi-pytest would start one for each test, in which every rank spends seconds on loading Firedrake.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from mpi4py import MPI

WORLD = MPI.COMM_WORLD
# The variable that names the folder in which the ranks note what has started, and what has failed.
# mpiexec may lose what a rank prints just before it aborts.
FOLDER = "FIREDRAKE_MA_RANKS_FOLDER"
# Ranks that wait for each other end after this many seconds of one test, and say where they are.
PATIENCE = 1200

# For each test that the ranks have run, their output if it failed, and otherwise None.
failures = {}


def rank_count(item):
    """mpi-pytest gives each test a mark such as parallel[2]."""
    names = " ".join(mark.name for mark in item.iter_markers())
    return int(re.search(r"parallel\[(\d+)\]", names)[1])


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """At the head of the list they stay with one worker, while the others take the rest."""
    items.sort(key=rank_count, reverse=True)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if rank_count(pyfuncitem) == WORLD.size:
        return None
    while pyfuncitem.nodeid not in failures:
        launch(pyfuncitem)
    if output := failures[pyfuncitem.nodeid]:
        pytest.fail(output, pytrace=False)
    return True


def launch(first):
    """Run `first` and the later tests of its rank count, until one fails."""
    count = rank_count(first)
    items = first.session.items
    later = [item.nodeid for item in items[items.index(first) :] if rank_count(item) == count]
    command = ["mpiexec", "-n", str(count), sys.executable, "-m", "pytest", "-qq", "--runxfail"]
    command += ["-m", "", "-n", "0", "-p", "no:cacheprovider"]
    command += ["-o", f"faulthandler_timeout={PATIENCE}", "-o", "faulthandler_exit_on_timeout=true"]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "started")
        log.touch()
        done = subprocess.run(
            [*command, *(name for name in later if name not in failures)],
            cwd=first.config.rootpath,
            env=os.environ | {FOLDER: folder},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        started = log.read_text().splitlines()
        told = "".join(path.read_text() for path in sorted(Path(folder).glob("failed*")))
    # A barrier ends each test, so all ranks have passed those before the last.
    failures.update(dict.fromkeys(started))
    if done.returncode or not started:
        culprit = started[-1] if started else first.nodeid
        failures[culprit] = told or f"status {done.returncode}\n{done.stdout}{done.stderr}"


def pytest_runtest_logstart(nodeid):
    if FOLDER in os.environ and WORLD.rank == 0:
        with Path(os.environ[FOLDER], "started").open("a") as log:
            print(nodeid, file=log)


def pytest_runtest_logreport(report):
    """The other ranks may be waiting for the one that has failed."""
    if FOLDER in os.environ and report.failed:
        told = (f"On rank {WORLD.rank}:", report.longreprtext, report.capstdout, report.capstderr)
        Path(os.environ[FOLDER], f"failed{WORLD.rank}").write_text("\n".join(told))
        WORLD.Abort(1)
