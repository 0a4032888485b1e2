"""The released interface: every public name in its module, with its signature.

A signature may gain parameters that have defaults, after the positional ones. Nothing else in it
may change.
"""

import importlib
import inspect
import operator

import pytest
from common import disk, norm2, solve
from mpi4py import MPI

import firedrake_ma

WORLD = MPI.COMM_WORLD
SCALES = "delta=None, theta=None, bases=None"
OPTIONS = "solver_parameters=None, options_prefix=None"
SIZE = "*, h, comm=WORLD"
SIGNATURES = {
    "adaptivity:adapt": (
        "problem, tolerance, *, size, max_nodes=None, exact=None, initial_guess=None, "
        f"output=None, {OPTIONS}, quiet=False, comm=WORLD"
    ),
    "barriers:boundary_barrier": "V, point, bound=1",
    "barriers:interior_barrier": "V, bound=1",
    "cli:main": "argv=None",
    "domains.curves:disk_intersection": f"centres, radii, {SIZE}",
    "domains.curves:lens": f"radius=1, distance=None, {SIZE}",
    "domains.curves:reuleaux": f"width=1, {SIZE}",
    "domains.curves:support_curve": f"support, {SIZE}",
    "domains.files:load": "path, *, h=None, comm=WORLD",
    "domains.shapes:ball": f"radius=1, {SIZE}",
    "domains.shapes:box": f"a, b, c=None, {SIZE}",
    "domains.shapes:disk": f"radius=1, {SIZE}",
    "domains.shapes:ellipse": f"a, b, {SIZE}",
    "domains.shapes:ellipsoid": f"a, b, c, {SIZE}",
    "domains.shapes:polygon": f"vertices, {SIZE}",
    "envelope:convex_envelope": f"w, *, {SCALES}, {OPTIONS}",
    "extension:evaluate": "u, points",
    "fields:load_field": "path, V, *, name=None",
    "masses:point_mass": "V, point, mass",
    "mover:MeshMover": f"mesh, monitor, *, {SCALES}, {OPTIONS}",
    "mover:MeshMover.move": "self",
    "operator:TwoScaleOperator": f"V, *, {SCALES}, locate='auto'",
    "operator:TwoScaleOperator.apply": "self, u",
    "operator:TwoScaleOperator.is_convex": "self, u, *, tolerance=1e-6",
    "output:load_solution": "path, *, comm=WORLD",
    "plotting:envelope": "u, w, path=None, *, title='Convex envelope'",
    "plotting:error": "u, exact, path=None, *, title='Nodal error'",
    "plotting:grid": "**fields",
    "plotting:mesh": "mesh, path=None, *, title='Mesh'",
    "plotting:motion": "solver, path=None, *, title='Motion', times=(0, 1 / 3, 2 / 3, 1)",
    "plotting:rates": "studies, path=None, *, title='Convergence', comm=WORLD",
    "plotting:solution": "u, path=None, *, title='Solution', colour=None",
    "plotting:stencil": "operator, point, path=None, *, title=None",
    "plotting:transport": "solver, path=None, *, title='Transport'",
    "preconditioner:TwoLevel": "",
    "problem:MongeAmpereProblem": "u, f, g",
    "recovery:reconstruct": "u, degree, *, order=4",
    "recovery:recover_gradient": "u, *, order=4",
    "recovery:recover_hessian": "u, *, order=4",
    "solver:MongeAmpereSolver": f"problem, *, {SCALES}, {OPTIONS}",
    "solver:MongeAmpereSolver.solve": "self, initial_guess=None",
    "studies:study": (
        f"problem, sizes, *, exact=None, output=None, {SCALES}, {OPTIONS}, quiet=False, comm=WORLD"
    ),
    "transport:TransportProblem": "u, source, target, target_density=1",
    "transport:TransportSolver": f"problem, *, {SCALES}, {OPTIONS}",
    "transport:TransportSolver.density_on_target": "self",
    "transport:TransportSolver.fields": "self",
    "transport:TransportSolver.solve": "self, initial_guess=None",
}
TOP_LEVEL = """
    DataError MeshError MongeAmpereProblem MongeAmpereSolver MongeAmpereWarning TwoScaleOperator
    boundary_barrier convex_envelope domains evaluate interior_barrier load_solution study
    MeshMover TransportProblem TransportSolver adapt load_field point_mass reconstruct
    recover_gradient recover_hessian
""".split()


def released(where):
    module, name = where.split(":")
    return operator.attrgetter(name)(importlib.import_module(f"firedrake_ma.{module}"))


def plain(parameter):
    return parameter.replace(annotation=parameter.empty)


def positional(parameters):
    return [name for name, p in parameters.items() if p.kind == p.POSITIONAL_OR_KEYWORD]


@pytest.mark.parametrize("where", SIGNATURES)
def test_signature_takes_every_released_call(where):
    then = inspect.signature(eval(f"lambda {SIGNATURES[where]}: None")).parameters
    now = inspect.signature(released(where)).parameters
    assert [plain(now[name]) for name in then] == list(then.values())
    assert positional(now)[: len(positional(then))] == positional(then)
    assert all(p.default is not p.empty for name, p in now.items() if name not in then)


def test_names_also_import_from_the_package_and_from_domains():
    assert set(TOP_LEVEL) <= set(firedrake_ma.__all__)
    assert firedrake_ma.plotting.grid is released("plotting:grid")
    for where in SIGNATURES:
        name = where.partition(":")[2]
        if where.startswith("domains"):
            assert getattr(firedrake_ma.domains, name) is released(where)
        elif name in TOP_LEVEL:
            assert getattr(firedrake_ma, name) is released(where)


@pytest.mark.parametrize(
    ("name", "base"),
    [("DataError", ValueError), ("MeshError", ValueError), ("MongeAmpereWarning", UserWarning)],
)
def test_errors_keep_their_module_and_base(name, base):
    assert getattr(firedrake_ma, name) is released(f"errors:{name}")
    assert issubclass(released(f"errors:{name}"), base)


def test_preconditioners_option_string_and_the_reports_fields():
    options = {"pc_type": "python", "pc_python_type": "firedrake_ma.preconditioner.TwoLevel"}
    found, report = solve(disk(), 1, 0, ma_order=2, **options)
    assert abs(found - (norm2(disk().coordinates.dat.data_ro) - 1) / 2).max() < 1e-8
    assert isinstance(report, released("solver:Report"))
    fields = "newton_steps residual_history timings order order2_steps error_estimate".split()
    assert list(vars(report))[: len(fields)] == fields
    assert {"stencil", "guess", "newton", "order2", "total"} <= set(report.timings)
