import resource

import psutil
import pytest
from common import solve, space, square
from mpi4py import MPI

from firedrake_ma import DataError, TwoScaleOperator
from firedrake_ma.core import cgroups, memory

V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "inactive_file 7\ntotal_inactive_file {}\n"
V2 = "memory.max", "memory.current", "anon 5\ninactive_file {}\n"


def group(folder, files, limit, used=0, cache=0):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / files[0]).write_text(f"{limit}\n")
    (folder / files[1]).write_text(f"{used}\n")
    (folder / "memory.stat").write_text(files[2].format(cache))


@pytest.mark.parametrize("limited", ["", "slurm", "slurm/job_7"])
@pytest.mark.parametrize(
    ("membership", "mount", "files", "unlimited"),
    [
        ("0::/slurm/job_7\n", "", V2, "max"),
        ("3:cpu:/other\n2:hugetlb,memory:/slurm/job_7\n0::/\n", "memory", V1, 2**63 - 4096),
    ],
    ids=["version 2", "version 1"],
)
def test_limit_on_any_group_above_the_process_refuses_a_stencil(
    tmp_path, monkeypatch, membership, mount, files, unlimited, limited
):
    monkeypatch.setattr(cgroups, "MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "membership")
    (tmp_path / "membership").write_text(membership)
    for path in ("", "slurm", "slurm/job_7"):
        group(tmp_path / mount / path, files, unlimited)
    group(tmp_path / mount / "other", files, limit=1)
    assert memory.available() > 1e6

    group(tmp_path / mount / limited, files, limit=1_000_000, used=990_000, cache=20_000)
    with pytest.raises(DataError, match="3e-05 GB are free"):
        TwoScaleOperator(space(square()))


@pytest.mark.parametrize(
    ("limit", "what"),
    [(40, "vertices around one node"), (1000, "vertices of cells"), (2000, "of the Jacobian")],
)
def test_size_beyond_32_bit_indices_is_refused(monkeypatch, limit, what):
    monkeypatch.setattr(memory, "INDEX_LIMIT", limit)
    with pytest.raises(DataError, match=f"{what}.*32-bit"):
        solve(square(), 1, 0)


def test_limit_on_the_address_space_refuses_a_stencil():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, before[1]))
    try:
        with pytest.raises(DataError, match="needs 2 GB"):
            memory.check(MPI.COMM_SELF, 2 * 10**9, "this")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
