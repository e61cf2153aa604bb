"""The arguments of `dagw`. Nothing heavy is imported until they have been parsed."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from dagw_jax import __version__
from dagw_jax.cli import process
from dagw_jax.cli.wording import flags_only


def _delimiter(value: str) -> str:
    value = {"tab": "\t", "\\t": "\t", "space": " "}.get(value, value)
    if len(value) != 1:
        raise argparse.ArgumentTypeError("give one character, 'tab' or 'space'")
    return value


def _add_output(parser: argparse.ArgumentParser, contents: str) -> None:
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help=f"for {contents}")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def _add_table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", help="CSV, TSV, text, gzip, xlsx, Parquet, h5ad or npy; - for stdin"
    )
    about = "COLUMNS is a name, a list A,B,C, a file of names or a pattern such as 'gene_*'."
    add = parser.add_argument_group("choosing columns", about).add_argument
    add(
        "--keep",
        action="append",
        default=[],
        metavar="COLUMNS",
        help="read only these (repeatable)",
    )
    add("--drop", action="append", default=[], metavar="COLUMNS", help="leave out (repeatable)")
    add("--drop-text", action="store_true", help="leave out all columns of text")
    add("--labels", metavar="COLUMN", help="it labels the rows, or with --transpose the variables")
    add("--no-labels", action="store_false", dest="labels", default=None, help="no column does")
    add = parser.add_argument_group("reading the table").add_argument
    add(
        "--missing",
        action="append",
        default=[],
        metavar="MARKER",
        help="stands for a missing value, such as -999 or '*' (repeatable)",
    )
    add("--transpose", action="store_true", help="the variables are in rows")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names")
    add("--skip", type=int, default=0, metavar="N", help="ignore the first N lines")
    add("--delimiter", type=_delimiter, help="one character, 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as utf-8 or cp1252")
    add("--sheet", help="the sheet of a workbook")


def _factors(value: str) -> int | str:
    if value != "auto" and not value.isdecimal():
        raise argparse.ArgumentTypeError("give a whole number or 'auto'")
    return value if value == "auto" else int(value)


def _add_repairs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "repairs", "`dagw check` says which a table needs, and with these flags what they leave."
    ).add_argument
    add("--auto", action="store_true", help="all that the evidence supports; the next override it")
    add(
        "--transform",
        action="append",
        default=[],
        metavar="KIND[=A,B|FILE]",
        help="log, power, rank, auto or none, for all columns or for those named (repeatable)",
    )
    add("--outliers", action="store_true", help="set wild rows, wild cells and -999 aside")
    add("--impute", action="store_true", help="draw missing cells, taken as missing at random")
    add("--factors", type=_factors, metavar="K|auto", help="allow for hidden factors or batches")


def _add_design(parser: argparse.ArgumentParser) -> None:
    about = "Columns that say what the rows are. They may hold text, and are no variables."
    add = parser.add_argument_group("the design", about).add_argument
    for name, effect in (
        ("covariate", "adjust every variable for these"),
        ("categorical", "the same, for numbers that are only labels"),
    ):
        add(f"--{name}", action="append", default=[], metavar="A,B", help=f"{effect} (repeatable)")
    add("--subject", metavar="COLUMN", help="whose row it is; gives the graph within subjects")
    add("--subject-separator", metavar="TEXT", help="with _, the rows 7_1 and 7_2 are subject 7's")
    add(
        "--subject-means",
        action="store_true",
        help="average their rows: the graph between subjects",
    )
    add("--time", metavar="COLUMN", help="numbers or dates, which put the rows in sequence")
    add("--lags", type=int, metavar="K", help="parents up to K steps back (default: 1 with --time)")
    add("--max-gap", metavar="SPAN", help="for uneven times, the longest step, as 3h")
    add(
        "--period",
        action="append",
        default=[],
        metavar="SPAN",
        help="adjust for a cycle of this length, as 12, or year or week for dates (repeatable)",
    )
    add("--intervention", metavar="COLUMN", help="the variables set in each row, separated by ;")


def _add_showing(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the outputs").add_argument
    add(
        "--fdr",
        type=float,
        metavar="RATE",
        help="choose the most edges whose expected share of false ones is at most this, as 0.05 "
        "(default: the selected graph)",
    )
    add("--export", action="append", default=[], choices=["graphml", "dot"], help="also write this")
    add("--no-pictures", action="store_true", help="keep charts of the table out of the report")


def _add_check(parser: argparse.ArgumentParser) -> None:
    _add_table(parser)
    _add_design(parser)
    _add_repairs(parser)


def _add_fit(parser: argparse.ArgumentParser) -> None:
    _add_check(parser)
    _add_output(parser, "edges.csv, model.npz and report.html")
    add = parser.add_argument_group("the model").add_argument
    add(
        "--order",
        metavar="A,B,C|FILE|learn",
        help="names with parents first, or 'learn' to average over orders (default: column order)",
    )
    add("--method", default="average", choices=["average", "map", "exact", "shotgun", "lasso"])
    add("--prior", choices=["tuned", "paper"], help="tune it on the data, or use the paper's")
    add(
        "--tiers",
        metavar="A,B|FILE",
        help="one line of names a tier, earliest first; other columns come first, or at a line ...",
    )
    for name in ("required", "forbidden"):
        add(
            f"--{name}",
            action="append",
            default=[],
            metavar="A,B|FILE",
            help="parent,child edges (repeatable)",
        )
    add(
        "--edge-priors",
        action="append",
        default=[],
        metavar="A,B,P|FILE",
        help="parent,child,probability: an edge's prior, in place of the tuned one (repeatable)",
    )
    add(
        "--covariance",
        type=int,
        metavar="N",
        help="the table is the covariance of N rows, or a triangle of it",
    )
    add("--drop-missing", action="store_true", help="leave out rows with missing values")
    add("--kappa", type=float, help="the setting of --method lasso (default: 0.1)")
    add("--max-parents", type=int, metavar="K", help="the most parents of a variable")
    _add_showing(parser)
    add = parser.add_argument_group("the run").add_argument
    add("--effort", type=float, default=1.0, help="multiplies the search's work (default: 1)")
    add("--tolerance", type=float, help="sample until no Monte Carlo error is above this, as 0.05")
    add("--seed", type=int, default=0)
    add("--float32", action="store_true", help="for a GPU with slow float64")
    add("--resume", action="store_true", help="continue an interrupted run in DIR")
    add("--cache", metavar="DIR", help="keep compiled kernels there (default: your cache folder)")
    add("--no-cache", action="store_true", help="do not use your cache folder")
    add("--quiet", action="store_true", help="show no progress bar")


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, help="a model.npz, or the folder that holds it")


def _add_report(parser: argparse.ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="for edges.csv and report.html (default: the model's)",
    )
    add("--overwrite", action="store_true", help="replace earlier results")
    _add_showing(parser)


def _add_effects(parser: argparse.ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument
    for name, role in ("cause", "what is raised by one unit"), ("outcome", "what responds"):
        add(
            f"--{name}",
            action="append",
            default=[],
            metavar="A,B|FILE",
            help=f"{role} (default: all)",
        )
    add("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    add("--draws", type=int, default=1000, help="of graphs and parameters (default: 1000)")
    add("--seed", type=int, default=0)
    add("--out", type=Path, metavar="DIR", help="for effects.csv (default: standard output)")
    add("--overwrite", action="store_true", help="replace earlier results")


def _add_predict(parser: argparse.ArgumentParser) -> None:
    _add_model(parser)
    _add_table(parser)
    _add_output(parser, "predictions.csv and deviations.csv")


def _add_simulate(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, "data.csv and truth.csv")
    add = parser.add_argument
    add("-p", "--variables", type=int, default=200, help="(default: 200)")
    add("-n", "--rows", type=int, default=100, help="(default: 100)")
    add("--edge-probability", type=float, default=0.01, help="(default: 0.01)")
    add("--signed", action="store_true", help="give the weights random signs")
    add("--seed", type=int, default=0)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="dagw", description="Bayesian Gaussian DAG models.")
    parser.add_argument("--version", action="version", version=f"dagw {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, add_arguments, summary in (
        ("check", _add_check, "say how a table departs from the model, with no search"),
        ("fit", _add_fit, "learn a graph from a table"),
        ("report", _add_report, "write the edges and the report again from a saved model"),
        ("predict", _add_predict, "fill the missing cells of a table"),
        ("effects", _add_effects, "give total effects with intervals from a saved model"),
        ("simulate", _add_simulate, "draw a random graph and data from it"),
    ):
        add_arguments(commands.add_parser(name, help=summary, allow_abbrev=False))
    return parser


def _parse(words: Sequence[str]) -> argparse.Namespace:
    arguments = _parser().parse_args(words)
    if sum(word.partition("=")[0] == "--tiers" for word in words) > 1:
        advice = "For several tiers, give a file with a line for each."
        print(f"dagw: warning: Only the last --tiers counts. {advice}", file=sys.stderr)
    if "missing" in arguments:  # before Python 3.13, argparse turns the value -- into []
        arguments.missing = ["--" if marker == [] else marker for marker in arguments.missing]
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    process.tolerate_any_terminal()
    process.spare_address_space()
    words = sys.argv[1:] if argv is None else argv
    arguments = _parse(words)
    from dagw_jax.cli import commands

    with warnings.catch_warnings():
        warnings.showwarning = commands.show_warning
        try:
            getattr(commands, f"run_{arguments.command}")(arguments)
        except MemoryError:
            print(
                "dagw: error: The memory ran out. Allow more, or read fewer columns with --keep.",
                file=sys.stderr,
            )
            return 1
        except (ValueError, OSError, ImportError) as error:
            print(f"dagw: error: {flags_only(error, words)}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            advice = " Add --resume to continue." * (arguments.command == "fit")
            print(f"dagw: interrupted.{advice}", file=sys.stderr)
            return 130
    return 0
