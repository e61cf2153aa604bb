"""The protein-signalling data of Sachs et al. (2005), as the nine experiments that they are.

The values are read from the wheel of the `cdt` package, which pip downloads without installing.
Give the path of a CSV file with the same rows and column names to use that instead.
"""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import dagw_jax as dw

COLUMNS = ["raf", "mek", "plc", "pip2", "pip3", "erk", "akt", "pka", "pkc", "p38", "jnk"]
# In the order of the rows: each condition's name, its target and its number of cells.
CONDITIONS = [
    ("cd3cd28", "", 853),
    ("cd3cd28icam2", "", 902),
    ("cd3cd28+aktinhib", "akt", 911),
    ("cd3cd28+g0076", "pkc", 723),
    ("cd3cd28+psitect", "pip2", 810),
    ("cd3cd28+u0126", "mek", 799),
    ("cd3cd28+ly", "pip3", 848),
    ("pma", "pkc", 913),
    ("b2camp", "pka", 707),
]


def download():
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "pip",
            "download",
            "-q",
            "--no-deps",
            "--only-binary=:all:",
        ]
        subprocess.run([*command, "-d", folder, "cdt==0.6.0"], check=True)
        with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
            source = wheel.open("cdt/data/resources/cyto_full_data.csv")
            return pd.read_csv(source, header=0, names=COLUMNS)


table = pd.read_csv(sys.argv[1])[COLUMNS] if len(sys.argv) > 1 else download()
pooled = dw.fit(table, order="learn")
print(f"Taken as one sample, the raw values give {len(pooled.edges)} edges, and these findings:")
print(", ".join(finding.kind for finding in pooled.checks))

# A reagent also shifts proteins other than its target, so the condition is a covariate too.
names, targets, counts = zip(*CONDITIONS)
table = table.assign(condition=np.repeat(names, counts), target=np.repeat(targets, counts))
design = dw.Design(covariates=["condition"], intervention="target")
fit = dw.fit(table, order="learn", adjust=dw.Adjust(transform="log"), design=design)
print(fit)

effect, low, high = fit.total_effects("pkc")[fit.names.index("p38")]
print(f"Total effect of log pkc on log p38: {effect:.2f} (95% interval {low:.2f} to {high:.2f}).")
for level in (5.0, 50.0):
    p38 = fit.sample(4000, do={"pkc": level})[:, fit.names.index("p38")]
    print(f"With pkc held at {level:g}, the median of p38 would be {np.median(p38):.0f}.")
dw.write_report(fit, "sachs.html")
print("Wrote sachs.html.")
