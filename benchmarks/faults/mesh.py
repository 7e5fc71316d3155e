"""200 random faults on meshes of 24 nodes and 10 chains, in virtual time. A failure ends the run."""

from collections import Counter
from statistics import median

from benchmarks.report import print_table
from tests.rigs.faults.mesh import Mesh
from tests.rigs.meshes import mesh_tables

if __name__ == "__main__":
    faults, waits_s = Counter(), []
    for seed in range(1000, 1004):
        mesh = Mesh(mesh_tables(seed), seed)
        mesh.run(50)
        faults, waits_s = faults + mesh.faults, waits_s + mesh.waits_s
    print_table(
        "Faults, with no node ever over its memories",
        ["fault", "count"],
        [*faults.most_common(), ("all", faults.total())],
    )
    row = len(waits_s), f"{median(waits_s):.1f} s", f"{max(waits_s):.1f} s"
    print_table("Until every chain that can run does", ["bursts", "median", "worst"], [row])
