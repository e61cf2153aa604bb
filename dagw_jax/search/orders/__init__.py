"""`order="learn"`: the searches over all DAGs. Start reading at `learning.py`.

Until `concluding.py` has found an order, a node's number says nothing of its place in one.
"""
