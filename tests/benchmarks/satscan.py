"""Run SaTScan's normal model on points and values."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

from tests.benchmarks.tools import seconds

PARAMETERS = """\
[Input]
CaseFile={folder}/cases.txt
CoordinatesFile={folder}/sites.txt
CoordinatesType=0
PrecisionCaseTimes=0
[Analysis]
AnalysisType=1
ModelType=5
ScanAreas=3
[Output]
ResultsFile={folder}/results.txt
[Spatial Window]
MaxSpatialSizeInPopulationAtRisk=50
SpatialWindowShapeType={ellipse}
NonCompactnessPenalty=0
[Elliptic Scan]
EllipseShapes=1.5,2,3,4,5
EllipseAngles=4,6,9,12,15
[Inference]
PValueReportType=1
MonteCarloReps={permutations}
[Spatial Output]
ReportHierarchicalClusters=n
ReportGiniClusters=n
LaunchMapViewer=n
[Run Options]
NumberParallelProcesses={cores}
LogRunToHistoryFile=n
[System]
Version=10.3.0
"""


def run(binary, xy, values, *, permutations=999, ellipse=False):
    """Return the seconds that SaTScan took on all cores, and its statistic."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cases = (f"{i} 1 {value:.12f}\n" for i, value in enumerate(values))
        (folder / "cases.txt").write_text("".join(cases))
        sites = (f"{i} {x:.4f} {y:.4f}\n" for i, (x, y) in enumerate(xy))
        (folder / "sites.txt").write_text("".join(sites))
        (folder / "run.prm").write_text(
            PARAMETERS.format(
                folder=folder,
                ellipse=int(ellipse),
                permutations=permutations,
                cores=os.cpu_count(),
            )
        )
        command = [binary, folder / "run.prm"]
        taken = seconds(
            lambda: subprocess.run(command, check=True, capture_output=True)
        )
        report = (folder / "results.txt").read_text()
    found = re.search(r"(?:Log likelihood ratio|Test statistic)\.*: ([\d.]+)", report)
    return taken, float(found[1])
