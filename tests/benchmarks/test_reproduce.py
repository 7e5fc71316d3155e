import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.paper.cases import lengths_of


def test_the_150_km_are_split_as_in_the_paper():
    assert lengths_of(4, "increasing") == pytest.approx([6, 18, 30, 42, 54])
    assert lengths_of(4, "decreasing") == pytest.approx([54, 42, 30, 18, 6])
    assert lengths_of(3, "mid-bottleneck") == pytest.approx([34.09, 40.91, 40.91, 34.09], abs=0.01)
    assert lengths_of(4, "mid-bottleneck") == pytest.approx([28.85, 28.85, 34.62, 28.85, 28.85], abs=0.01)


def test_a_short_run_of_the_experiments_gives_tables_plots_and_results(tmp_path):
    command = [sys.executable, "-m", "benchmarks.paper.reproduce", "--scale", "0.002", "--folder", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    assert "| 4,2,4,2,4 at 20 ms | r4,r1,r3,r2 | the same | 66.4 |" in done.stdout
    assert len(json.loads((tmp_path / "results.json").read_text())) == 52
    assert len(list(tmp_path.glob("*.png"))) == 3
