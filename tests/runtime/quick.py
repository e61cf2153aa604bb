"""A search whose kernel the tests of this folder share, since its rows have the usual width."""

import dagw_jax as dw

X = dw.simulate(17, 40, parents=2).data
QUICK = dict(method="map", prior=dw.Prior(), effort=0.1, max_parents=15)
