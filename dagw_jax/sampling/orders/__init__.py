"""Pure kernels that move a DAG whose order is open. Start reading at `chain.py`."""
