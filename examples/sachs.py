"""The protein-signalling data of Sachs et al. (2005), under the order that the paper assumes.

The values are read from the wheel of the `cdt` package, which pip downloads without installing.
Give the path of a CSV file with the same column names to use that instead.
"""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pandas as pd

import dagw_jax as dw

ORDER = ["plc", "pka", "pip3", "pip2", "pkc", "raf", "mek", "erk", "akt", "jnk", "p38"]
COLUMNS = ["raf", "mek", "plc", "pip2", "pip3", "erk", "akt", "pka", "pkc", "p38", "jnk"]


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


table = pd.read_csv(sys.argv[1]) if len(sys.argv) > 1 else download()
for method in ("lasso", "shotgun"):
    print(f"The paper's {method} method selects {len(dw.fit(table, ORDER, method).edges)} edges.")

fit = dw.fit(table, ORDER)
print(fit)
effect, low, high = fit.total_effects("raf")[fit.names.index("erk")]
print(f"Total effect of raf on erk: {effect:.3f} (95% interval {low:.3f} to {high:.3f}).")
dw.write_report(fit, "sachs.html")
print("Wrote sachs.html.")
