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
{dates}
[Analysis]
{analysis}
ModelType=5
ScanAreas=3
[Output]
ResultsFile={folder}/results.txt
[Spatial Window]
MaxSpatialSizeInPopulationAtRisk=50
SpatialWindowShapeType={ellipse}
NonCompactnessPenalty=0
[Temporal Window]
MaxTemporalSizeInterpretation=0
MaxTemporalSize=50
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


SPATIAL = {"dates": "PrecisionCaseTimes=0", "analysis": "AnalysisType=1"}


def monthly(dates):
    """Return the settings of a retrospective scan by month, over up to half of them."""
    first, last = (
        dates.min().to_period("M").start_time,
        dates.max().to_period("M").end_time,
    )
    return {
        "dates": f"PrecisionCaseTimes=2\nStartDate={first:%Y/%m/%d}\n"
        f"EndDate={last:%Y/%m/%d}",
        "analysis": "AnalysisType=3\nTimeAggregationUnits=2\nTimeAggregationLength=1",
    }


def run(binary, xy, values, *, dates=None, permutations=999, ellipse=False):
    """Return the seconds that SaTScan took on all cores, and its statistic."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        when = [""] * len(xy) if dates is None else dates.dt.strftime("%Y/%m ").tolist()
        cases = (f"{i} 1 {when[i]}{value:.12f}\n" for i, value in enumerate(values))
        (folder / "cases.txt").write_text("".join(cases))
        sites = (f"{i} {x:.4f} {y:.4f}\n" for i, (x, y) in enumerate(xy))
        (folder / "sites.txt").write_text("".join(sites))
        (folder / "run.prm").write_text(
            PARAMETERS.format(
                **(SPATIAL if dates is None else monthly(dates)),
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
