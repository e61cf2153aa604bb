"""How many nodes and candidates one piece of work takes, on each kind of hardware."""

from typing import NamedTuple

GROUP = 16  # candidates in a group; a tile is a whole number of groups


class Tiling(NamedTuple):
    """Nodes move in batches, and a batch scans its candidates one tile after another."""

    most_nodes: int
    most_candidates: int

    def tile(self, size: int) -> int:
        """The length of a tile for `size` variables."""
        return min(self.most_candidates, _next_multiple(size, GROUP))

    def padded(self, size: int) -> int:
        """The variables and at least one dummy, in whole tiles."""
        return _next_multiple(size, self.tile(size))


def _next_multiple(value: int, unit: int) -> int:
    return (value // unit + 1) * unit


# One tile of a batch stays in a core's cache.
CPU = Tiling(most_nodes=64, most_candidates=256)
# Each turn of the loop over tiles can wait for the host, so there should be few.
ACCELERATOR = Tiling(most_nodes=2048, most_candidates=4096)
