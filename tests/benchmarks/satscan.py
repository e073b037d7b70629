"""Run SaTScan's normal, Poisson, Bernoulli and space-time permutation models."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

from tests.benchmarks.tools import seconds

PARAMETERS = """\
[Input]
CaseFile={folder}/cases.txt
ControlFile={folder}/controls.txt
PopulationFile={folder}/people.txt
CoordinatesFile={folder}/sites.txt
CoordinatesType=0
{dates}
[Analysis]
{analysis}
ModelType={model}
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
    """Return the seconds that the normal model took on all cores, and its statistic."""
    when = [""] * len(xy) if dates is None else dates.dt.strftime("%Y/%m ").tolist()
    cases = [f"{i} 1 {when[i]}{value:.12f}" for i, value in enumerate(values)]
    settings = SPATIAL if dates is None else monthly(dates)
    settings = settings | {"permutations": permutations, "ellipse": int(ellipse)}
    return _run(binary, xy, {"cases": cases}, model=5, **settings)


def run_counts(binary, xy, counts, exposure=None):
    """Run the Poisson model, or without an exposure the Bernoulli on zeros and ones."""
    files = {"cases": [f"{i} {count:.0f}" for i, count in enumerate(counts)]}
    if exposure is None:
        files["controls"] = [f"{i} {1 - count:.0f}" for i, count in enumerate(counts)]
    else:
        files["people"] = [f"{i} 2000 {size:.4f}" for i, size in enumerate(exposure)]
    model = int(exposure is None)
    return _run(binary, xy, files, model=model, permutations=999, ellipse=0, **SPATIAL)


def run_cases(binary, xy, dates):
    """Run the space-time permutation model, on a row for each case."""
    cases = [f"{i} 1 {date:%Y/%m}" for i, date in enumerate(dates)]
    settings = monthly(dates) | {"permutations": 999, "ellipse": 0}
    return _run(binary, xy, {"cases": cases}, model=2, **settings)


def _run(binary, xy, files, **settings):
    sites = [f"{i} {x:.4f} {y:.4f}" for i, (x, y) in enumerate(xy)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, lines in (files | {"sites": sites}).items():
            (folder / f"{stem}.txt").write_text("\n".join(lines) + "\n")
        parameters = PARAMETERS.format(folder=folder, cores=os.cpu_count(), **settings)
        (folder / "run.prm").write_text(parameters)
        command = [binary, folder / "run.prm"]
        taken = seconds(
            lambda: subprocess.run(command, check=True, capture_output=True)
        )
        report = (folder / "results.txt").read_text()
    found = re.search(r"(?:Log likelihood ratio|Test statistic)\.*: ([\d.]+)", report)
    return taken, float(found[1])
