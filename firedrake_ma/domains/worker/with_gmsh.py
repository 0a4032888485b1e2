"""Opens a file in gmsh, and takes out the mesh that gmsh would save."""

import math
import re

import gmsh
import numpy as np

from . import Ask, Block, Found, Request, meshing

# The units that OpenCASCADE can convert to, in millimetres.
TARGET_UNITS = {"UM": 1e-3, "MM": 1.0, "CM": 10.0, "INCH": 25.4, "FT": 304.8, "M": 1e3, "KM": 1e6}
# The value of General.AbortOnError at which an error raises.
RAISE = 2
# Faces are sewn across gaps of GAP millimetres, to which curved edges are approximated, but
# within these shares of the diameter: nine digits leave more, and a wider seam would eat features.
GAP, LEAST_GAP, MOST_GAP = 1e-4, 1e-5, 1e-3
# By suffix: what to do with a sound file that gmsh fails on.
CURES = {
    "iges": "save it as STEP",
    "step": "mesh it in the program that made it, and save that as .vtu",
    "brep": "save it as STEP",
    **dict.fromkeys(["unv", "med", "bdf"], "save it as .msh or .vtu"),
}
Groups = dict[int, list[int]]


def read(request: Request, ask: Ask) -> Found:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.AbortOnError", RAISE)
    gmsh.logger.start()
    try:
        _open(request)
        if request.task in ("geo", "outline", "cad"):
            meshing.generate(request, ask)
    except ValueError:
        raise
    except Exception as error:
        # The exception holds gmsh's last complaint, and the first is the cause.
        complaints = [line for line in gmsh.logger.get() if line.startswith("Error")]
        reason = complaints[0].partition(": ")[2] if complaints else str(error)
        cure = CURES.get(request.path.rpartition(".")[2])
        raise ValueError(f"{reason}; if the file is sound, {cure}" if cure else reason) from None
    return _extract(request.task)


def _is_a_curved_surface() -> bool:
    return gmsh.model.getDimension() == 2 and meshing.extent().min() > 1e-4 * meshing.extent().max()


def _open(request: Request) -> None:
    if request.task == "cad":
        _open_cad(request.path, request.unit)
        return
    if request.task == "msh2":
        # MSH 2 tags each element, but gmsh would give it all the tags found in its entity.
        gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
        gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
    gmsh.open(request.path)
    if request.path.endswith(".med"):
        _restore_med_tags()


def _restore_med_tags() -> None:
    """MED names its groups. gmsh saves the tag 7 as G_2D_7, but reads that under a new number."""
    groups = gmsh.model.getPhysicalGroups()
    names = [re.fullmatch(r"G_\dD_(\d+) *", gmsh.model.getPhysicalName(*group)) for group in groups]
    if not all(names):
        return
    members = [gmsh.model.getEntitiesForPhysicalGroup(*group) for group in groups]
    gmsh.model.removePhysicalGroups()
    for (dim, _), entities, name in zip(groups, members, filter(None, names), strict=True):
        gmsh.model.addPhysicalGroup(dim, entities, int(name[1]))


def _open_cad(path: str, unit: float) -> None:
    """OpenCASCADE converts to millimetres, or for STEP to a target. The rest is undone later."""
    target = "MM"
    if path.endswith(".step"):
        target = min(TARGET_UNITS, key=lambda name: abs(math.log(TARGET_UNITS[name] / unit)))
        gmsh.option.setString("Geometry.OCCTargetUnit", target)
    gmsh.option.setNumber("Mesh.ScalingFactor", TARGET_UNITS[target] / unit)
    gmsh.open(path)
    if _is_a_curved_surface():
        _sew()
    if path.endswith(".iges") and _is_a_curved_surface():
        raise ValueError(
            f"its faces do not close, and lie in no plane z = c; if it is a solid, {CURES['iges']}"
        )
    if len(gmsh.model.getEntities(gmsh.model.getDimension())) > 1:
        # Parts that touch each bring their own copy of the face between them.
        gmsh.model.occ.removeAllDuplicates()
        gmsh.model.occ.synchronize()


def _sew() -> None:
    """Make a solid of loose faces, which is how IGES mostly holds one, if they close."""
    occ = gmsh.model.occ
    diameter = float(np.linalg.norm(meshing.extent()))
    gap = float(np.clip(GAP, LEAST_GAP * diameter, MOST_GAP * diameter))
    # The edges of no length at a pole or an apex look small, but their faces need them.
    occ.healShapes(tolerance=gap, fixSmallEdges=False, fixSmallFaces=False)
    occ.synchronize()
    faces = occ.getEntities(2)
    rim = gmsh.model.getBoundary(faces, combined=True, oriented=False)
    is_closed = all(occ.getMass(*curve) <= gap for curve in rim)
    if is_closed and not occ.getEntities(3):
        # Healing closes no shell that has such edges, or that is a single face.
        occ.addVolume([occ.addSurfaceLoop([tag for _, tag in faces], sewing=True)])
        occ.remove(faces, recursive=True)
        occ.synchronize()


def _extract(task: str) -> Found:
    numbers, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    numbers, first = np.unique(numbers, return_index=True)
    points = coordinates.reshape(-1, 3)[first] * gmsh.option.getNumber("Mesh.ScalingFactor")
    dim = gmsh.model.getDimension()
    if dim < 2:
        return points, [], []
    cells = _blocks(dim, _groups(dim, task), numbers)
    notices = []
    saves_all = gmsh.option.getNumber("Mesh.SaveAll") or not gmsh.model.getPhysicalGroups()
    if task == "geo" and not saves_all:
        if gmsh.model.getPhysicalGroups(dim):
            cells = [_only_tagged(block) for block in cells]
        else:
            kind = "Surface" if dim == 2 else "Volume"
            notices.append(
                f"it has physical groups but no Physical {kind}, so gmsh would save no cell; "
                "the whole model is used"
            )
    # Without cells, a 3D model's surfaces would pass for a 2D mesh.
    facets = _blocks(dim - 1, _groups(dim - 1, task), numbers) if cells else []
    return points, cells + facets, notices


def _groups(dim: int, task: str) -> Groups:
    """The entities of each physical tag."""
    if task == "msh2":
        return {tag: [tag] for _, tag in gmsh.model.getEntities(dim) if tag > 0}
    return {
        tag: list(gmsh.model.getEntitiesForPhysicalGroup(dim, tag))
        for _, tag in gmsh.model.getPhysicalGroups(dim)
    }


def _blocks(dim: int, groups: Groups, node_numbers: np.ndarray) -> list[Block]:
    """A block for each type of element. `node_numbers` are gmsh's, sorted."""
    blocks = []
    for kind, elements, nodes in zip(*gmsh.model.mesh.getElements(dim), strict=True):
        name, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
        cells = np.searchsorted(node_numbers, nodes.reshape(-1, count)[:, :corners])
        masks = {}
        for tag, entities in groups.items():
            members = [gmsh.model.mesh.getElementsByType(kind, entity)[0] for entity in entities]
            masks[tag] = np.isin(elements, np.concatenate(members))
        blocks.append((name, cells, masks))
    return blocks


def _only_tagged(block: Block) -> Block:
    name, cells, masks = block
    tagged = np.any(list(masks.values()), axis=0)
    return name, cells[tagged], {tag: mask[tagged] for tag, mask in masks.items()}
