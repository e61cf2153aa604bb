"""Each part resumes from `results/studies.jsonl`; delete that file to start again."""

import sys
import warnings

from benchmarks.common import DATA
from benchmarks.studies import clean, declared, interventions, series

SIMULATED = {
    "declared": declared.run,
    "clean": clean.run,
    "series": series.run,
    "forecasts": series.forecasts,
    "knockouts": interventions.run,
    "screen": interventions.screen,
}
PUBLIC = {
    "sachs": interventions.sachs,
    "light-tunnel": interventions.light_tunnel,
    "dream4": series.dream4,
}

warnings.simplefilter("ignore")
for part in sys.argv[1:] or [*SIMULATED, *(PUBLIC if DATA.exists() else ())]:
    (SIMULATED | PUBLIC)[part]()
