"""Opens the results of `tools.rs` with xarray and VTK, and checks them against the formula."""

import sys
from xml.etree import ElementTree

import numpy as np
import xarray
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

TIMES = [0, 0.01, 0.02]


def wind(x, y, z):
    """Cubic, so that elements of order 3 hold it exactly."""
    return (x / 500) ** 3 + (y / 700) ** 2 * x / 900 - (z / 600) ** 3 + x * z / 1e6


def check_netcdf(dimension):
    for name in ("grid", "nodes"):
        with xarray.open_dataset(f"out/{name}.nc") as data:
            np.testing.assert_allclose(data.time, TIMES)
            assert data.u.attrs["units"] == "m s-1", data.u.attrs
            u = data.u.isel(time=0)
            expected = wind(u.x, u.y if dimension == 3 else 0, u.z).transpose(*u.dims)
            np.testing.assert_allclose(u, expected, atol=1e-5)


def check_vtk(dimension):
    records = list(ElementTree.parse("out/solution.pvd").iter("DataSet"))
    np.testing.assert_allclose(
        [float(record.get("timestep")) for record in records], TIMES
    )
    grids = []
    for record in records:
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(f"out/{record.get('file')}")
        reader.Update()
        grids.append(reader.GetOutput())
        assert grids[-1].GetNumberOfCells() == 6 * (dimension - 1)
    first = grids[0]
    kind = "vtkLagrangeQuadrilateral" if dimension == 2 else "vtkLagrangeHexahedron"
    assert first.GetCell(0).GetClassName() == kind

    # VTK's own shape functions give both the place and the value.
    random = np.random.default_rng(1)
    values = vtk_to_numpy(first.GetPointData().GetArray("u"))
    nodes = vtk_to_numpy(first.GetPoints().GetData())
    for number in range(first.GetNumberOfCells()):
        cell, weights = first.GetCell(number), np.zeros(4**dimension)
        ids = [cell.GetPointId(i) for i in range(len(weights))]
        cell.InterpolateFunctions(random.random(3), weights)
        expected = wind(*weights @ nodes[ids])
        np.testing.assert_allclose(weights @ values[ids], expected, atol=1e-5)

    places = random.uniform(1, 999, (50, 3)) * [1, dimension - 2, 1]
    points, probes, probe = vtkPoints(), vtkPolyData(), vtkProbeFilter()
    points.SetData(numpy_to_vtk(places))
    probes.SetPoints(points)
    probe.SetInputData(probes)
    probe.SetSourceData(first)
    probe.Update()
    found = vtk_to_numpy(probe.GetOutput().GetPointData().GetArray("u"))
    np.testing.assert_allclose(found, wind(*places.T), atol=1e-4)


check_netcdf(int(sys.argv[1]))
if "vtk" in sys.argv:
    check_vtk(int(sys.argv[1]))
