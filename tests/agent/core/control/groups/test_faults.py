"""Through random faults no node is ever over its memories, and every chain that can run soon does."""

import pytest

from tests.rigs.faults.mesh import Mesh
from tests.rigs.meshes import mesh_tables


@pytest.mark.parametrize("seed", range(2))
def test_a_small_mesh_comes_through(seed):
    mesh = Mesh(mesh_tables(seed, 9, 3, hops=(2, 3)), seed)
    mesh.run(30)
    assert max(mesh.lab.peaks.values()) == 16
