"""`python -m benchmarks.orders [PART ...]`. It resumes from `results/unknown_order.jsonl`."""

import sys
import warnings

from benchmarks.common import DATA
from benchmarks.orders import best_graph, cost, directions, real_tables

PARTS = {"best-graph": best_graph.main, "directions": directions.main, "cost": cost.main}
if DATA.exists():
    PARTS |= {"tunnel": real_tables.tunnel, "riboflavin": real_tables.riboflavin}

warnings.simplefilter("ignore")
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
