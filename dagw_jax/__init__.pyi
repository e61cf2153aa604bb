# The names that __init__.py loads lazily, for type checkers and editors.
from dagw_jax import graphs as graphs
from dagw_jax.fitting.path import lasso_path as lasso_path
from dagw_jax.fitting.pipeline import fit as fit
from dagw_jax.fitting.pipeline import load as load
from dagw_jax.fitting.result import Edge as Edge
from dagw_jax.fitting.result import Fit as Fit
from dagw_jax.gaussian.completion import complete_covariance as complete_covariance
from dagw_jax.gaussian.completion import complete_precision as complete_precision
from dagw_jax.gaussian.completion import completion_status as completion_status
from dagw_jax.gaussian.completion import project as project
from dagw_jax.gaussian.losses import edge_squared_loss as edge_squared_loss
from dagw_jax.gaussian.losses import stein_loss as stein_loss
from dagw_jax.gaussian.model import GaussianDag as GaussianDag
from dagw_jax.gaussian.simulation import simulate as simulate
from dagw_jax.graphs.dag import Dag as Dag
from dagw_jax.graphs.metrics import average_precision as average_precision
from dagw_jax.graphs.metrics import compare_graphs as compare_graphs
from dagw_jax.interop.export import to_dot as to_dot
from dagw_jax.interop.export import to_frame as to_frame
from dagw_jax.interop.export import to_networkx as to_networkx
from dagw_jax.interop.export import write_graphml as write_graphml
from dagw_jax.report.drawing import draw_network as draw_network
from dagw_jax.report.drawing import draw_overview as draw_overview
from dagw_jax.report.page import write_report as write_report
from dagw_jax.sampling.sampler import GraphSampler as GraphSampler
from dagw_jax.scoring.evidence import log_evidence as log_evidence
from dagw_jax.scoring.prior import Prior as Prior
from dagw_jax.scoring.score import log_posterior as log_posterior
from dagw_jax.scoring.toggles import toggle_scores as toggle_scores
from dagw_jax.search.lasso import Lasso as Lasso
from dagw_jax.search.shotgun import Shotgun as Shotgun
from dagw_jax.search.tune import tune as tune
from dagw_jax.tables.reading import read_table as read_table
from dagw_jax.wishart.law import DagWishart as DagWishart

__version__: str
