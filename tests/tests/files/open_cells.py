"""Opens a sphere or finite volumes with VTK, and checks each cell against `nodes.nc`."""

import itertools
import sys

import numpy as np
from scipy.io import netcdf_file
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

FIELDS = ["rho", "u", "v", "w", "theta_perturbation", "pressure_perturbation"]

reader = vtkXMLUnstructuredGridReader()
reader.SetFileName("out/solution-0000.vtu")
reader.Update()
grid = reader.GetOutput()
points = vtk_to_numpy(grid.GetPoints().GetData())
with netcdf_file("out/nodes.nc", mmap=False) as file:
    nodes = {name: variable.data for name, variable in file.variables.items()}
positions = np.stack([nodes[axis] for axis in "xyz"], axis=-1)

if sys.argv[1] == "sphere":
    # The Legendre-Gauss-Lobatto nodes of order 3 in [0, 1], with the first direction fastest.
    line = (1 + np.array([-1, -(0.2**0.5), 0.2**0.5, 1])) / 2
    places = [place[::-1] for place in itertools.product(line, repeat=3)]
    kind, count = "vtkLagrangeHexahedron", 6
else:
    places, kind, count = [(0.5, 0.5, 0)], "vtkQuad", 400
assert grid.GetNumberOfCells() == count

for number in range(count):
    cell = grid.GetCell(number)
    assert cell.GetClassName() == kind
    ids = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
    weights = np.zeros((len(places), len(ids)))
    for place, row in zip(places, weights, strict=True):
        cell.InterpolateFunctions(place, row)
    np.testing.assert_allclose(weights @ points[ids], positions[number], atol=1e-6)
    for name in FIELDS:
        values = vtk_to_numpy(grid.GetPointData().GetArray(name))[ids]
        # The file is in single precision, and the winds are about 10 m/s.
        np.testing.assert_allclose(weights @ values, nodes[name][0, number], atol=1e-5)

    edges = points[ids] - points[ids[0]]
    if kind == "vtkQuad":
        corners = [[0, 0, 0], [50, 0, 0], [50, 0, 30], [0, 0, 30]]
        np.testing.assert_allclose(edges, corners, atol=1e-9)
    else:
        assert np.linalg.det(edges[[1, 3, 4]]) > 0, "the cell is inside out"
