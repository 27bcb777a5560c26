"""Has Gmsh write the meshes of `meshes.rs` into the working folder."""

from pathlib import Path

import gmsh

SIDE = 1000
model, mesh, occ = gmsh.model, gmsh.model.mesh, gmsh.model.occ


def save(name, version=4.1, binary=False, **options):
    """Writes the mesh, with `options` of Gmsh's `Mesh` group switched on meanwhile."""
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    options["Binary"] = binary
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(f"{name}.msh")
    for option in options:
        gmsh.option.setNumber(f"Mesh.{option}", 0)


def save_every_format(name):
    for version in (2.2, 4.1):
        save(f"{name}-{version}-ascii", version)
        save(f"{name}-{version}-binary", version, binary=True)


def box(dimension, periodic=False, named=True):
    """A square or cube with named sides. Group 1 is both a side and the inside."""
    gmsh.clear()
    if dimension == 2:
        occ.addRectangle(0, 0, 0, SIDE, SIDE)
    else:
        occ.addBox(0, 0, 0, SIDE, SIDE, SIDE)
    occ.synchronize()
    names = ["left", "right", *["front", "back"] * (dimension - 2), "ground", "lid"]
    sides = []
    for number, name in enumerate(names):
        axis, place = number // 2, SIDE * (number % 2)
        [side] = [
            tag
            for _, tag in model.getEntities(dimension - 1)
            if abs(occ.getCenterOfMass(dimension - 1, tag)[axis] - place) < 1
        ]
        model.addPhysicalGroup(dimension - 1, [side], number + 1, name if named else "")
        sides.append(side)
    model.addPhysicalGroup(dimension, [1], 1, "air" if named else "")
    if periodic:
        shift = [1, 0, 0, SIDE, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
        mesh.setPeriodic(dimension - 1, [sides[1]], [sides[0]], shift)


def lattice(dimension, order=1):
    """Three elements along x and two along the rest, bent by polynomials of degree `order`."""
    for _, curve in model.getEntities(1):
        is_along_x = abs(occ.getCenterOfMass(1, curve)[0] - SIDE / 2) < 1
        mesh.setTransfiniteCurve(curve, 4 if is_along_x else 3)
    for _, surface in model.getEntities(2):
        mesh.setTransfiniteSurface(surface)
        mesh.setRecombine(2, surface)
    if dimension == 3:
        mesh.setTransfiniteVolume(1)
    mesh.generate(dimension)
    if order == 1:
        return
    mesh.setOrder(order)

    def bend(at):
        return (at / SIDE) ** (order - 1) * (1 - at / SIDE)

    for tag in mesh.getNodes()[0]:
        x, y, z = mesh.getNode(tag)[0]
        if dimension == 2:
            moved = [x + 100 * bend(y), y + 0.1 * y * bend(x), 0]
        else:
            moved = [x + 100 * bend(z), y + 80 * bend(x), z + 0.1 * y * bend(x)]
        mesh.setNode(tag, moved, [])


def unstructured(dimension, size):
    """Triangles or tetrahedra that match at the left and right, each cut into three or four."""
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    box(dimension, periodic=True)
    mesh.generate(dimension)
    save("simplices", 2.2)
    # Gmsh cannot cut tetrahedra that it knows to be periodic.
    path = Path("simplices.msh")
    path.write_text(path.read_text().partition("$Periodic")[0])
    gmsh.clear()
    gmsh.open(str(path))
    gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", dimension - 1)
    gmsh.option.setNumber("Mesh.SecondOrderLinear", 1)
    mesh.refine()
    gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", 0)


def valley():
    """The example of the manual."""
    page = (Path(__file__).parents[3] / "docs/files.md").read_text(encoding="utf-8")
    Path("example.geo").write_text(page.split("```geo")[1].split("```")[0])
    gmsh.clear()
    gmsh.open("example.geo")
    mesh.generate(2)
    save("valley")
    gmsh.option.setNumber("Mesh.ElementOrder", 1)


def main():
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    valley()
    for dimension in (2, 3):
        box(dimension, periodic=True)
        model.addPhysicalGroup(dimension, [1], 2, "fluid")
        lattice(dimension, 2)
        save_every_format(f"periodic-{dimension}")
        for order in range(2, 6):
            box(dimension)
            lattice(dimension, order)
            save(f"order{order}-{dimension}")
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
        box(dimension)
        lattice(dimension, 2)
        save(f"serendipity-{dimension}")
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
        box(dimension, named=False)
        lattice(dimension)
        tags = mesh.getNodes()[0]
        mesh.renumberNodes(tags, [5000 - 7 * int(tag) for tag in tags])
        save(f"unnamed-{dimension}", SaveAll=1, SaveParametric=1)

    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    for dimension, size in ((2, 400), (3, 2000)):
        unstructured(dimension, size)
        save(f"unstructured-{dimension}")
    gmsh.finalize()


main()
