"""Runs all `parallel` tests of one rank count in one mpiexec.

mpi-pytest would start one for each test, in which every rank spends seconds on loading Firedrake.
"""

import os
import re
import subprocess
import sys
import tempfile

import pytest
from mpi4py import MPI

WORLD = MPI.COMM_WORLD
# The variable that names the file in which rank 0 lists the tests as they start.
STARTED = "FIREDRAKE_MA_STARTED_TESTS"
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
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as log:
        done = subprocess.run(
            [*command, *(name for name in later if name not in failures)],
            cwd=first.config.rootpath,
            env=os.environ | {STARTED: log.name},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        started = log.read().splitlines()
    # A barrier ends each test, so all ranks have passed those before the last.
    failures.update(dict.fromkeys(started))
    if done.returncode or not started:
        culprit = started[-1] if started else first.nodeid
        failures[culprit] = f"mpiexec ended with {done.returncode}\n{done.stdout}{done.stderr}"


def pytest_runtest_logstart(nodeid):
    if STARTED in os.environ and WORLD.rank == 0:
        with open(os.environ[STARTED], "a", encoding="utf-8") as log:
            print(nodeid, file=log)


def pytest_runtest_logreport(report):
    """The other ranks may be waiting for the one that has failed."""
    if STARTED in os.environ and report.failed:
        told = (f"\nOn rank {WORLD.rank}:", report.longreprtext, report.capstdout, report.capstderr)
        print(*told, sep="\n", flush=True)
        WORLD.Abort(1)
