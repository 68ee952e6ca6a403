"""`table`, `wald`, `predict` and `report`: the commands that work on a saved result, and need no site."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from fedglm._cli.flags import Ratios, Read
from fedglm._options.forms import NUMBERS, read_settings
from fedglm_common.errors import OptionError
from fedglm_common.process.command import tell

if TYPE_CHECKING:
    from fedglm._api.results import Result
    from fedglm._results.table import Table

Saved = Annotated[Path, Argument(metavar="RESULT", help="A file that `--json` wrote.")]
Format = Annotated[str, Option("--format", metavar="F", help="text, markdown, csv, latex or html.")]
Out = Annotated[Path | None, Option(metavar="FILE", help="Where to write it.  [default: standard output]")]
_PARTS = (
    "flow",
    "crude",
    "subgroups",
    "curves",
    "margins",
    "checks",
    "calibration",
    "concordance",
    "proportional_hazards",
    "periods",
    "baseline_hazard",
    "medians",
    "log_rank",
    "table_one",
    "constants",
    "heterogeneity",
    "variation",
    "variation_tests",
    "common_slopes",
    "by_site",
    "released",
    "penalty_path",
    "selection",
)


def _fit(path: Path) -> "Result":
    from fedglm._api.results import load

    return _as_fit(load(path), path)


def _as_fit(result: object, path: Path) -> "Result":
    from fedglm._api.results import Result

    if not isinstance(result, Result):
        raise OptionError(f"{path} holds a table or a path of fits. Give the result of `fedglm fit`.")
    return result


def _write(table: "Table", form: str, out: Path | None, *sources: Path) -> None:
    from fedglm._results.output import write_text

    if form not in ("text", "markdown", "csv", "latex", "html"):
        raise OptionError(f"`{form}` is no format. The choices are text, markdown, csv, latex and html.")
    _check_not_an_input(out, *sources)
    write_text(f"{table.summary()}\n" if form == "text" else getattr(table, f"to_{form}")(), out or "-")


def _check_not_an_input(out: Path | None, *sources: Path) -> None:
    if out and out.resolve() in map(Path.resolve, sources):
        raise OptionError(f"{out} is also an input, and was left as it is. Give another `--out`.")


def table(
    saved: Saved,
    part: Annotated[str | None, Option(metavar="NAME", help=f"Not the coefficients, but {', '.join(_PARTS)}.")] = None,
    ratios: Ratios = False,
    form: Format = "text",
    out: Out = None,
) -> None:
    """Print a table of a saved result."""
    from fedglm._api.results import load
    from fedglm._render.summary import by_group
    from fedglm._results.naming.labels import Labels
    from fedglm._results.table import Table

    result: Any = load(saved)
    result = result if isinstance(result, Table) else _as_fit(result, saved)
    name = (part or "").replace("-", "_")
    if part and (name not in _PARTS or getattr(result, name, None) is None):
        held = ", ".join(each for each in _PARTS if getattr(result, each, None))
        raise OptionError(f"The result has no `{part}`. Ask for it when fitting. It has: {held or 'none'}.")
    chosen = getattr(result, name) if part else result
    if not isinstance(chosen, Table):
        chosen = result.table(ratios=ratios)
    if name == "table_one" and form != "csv":
        chosen = by_group(chosen, Labels(result.labels))
    _write(chosen, form, out, saved)


def wald(
    saved: Saved,
    term: Annotated[list[str] | None, Option(metavar="NAME", help="A term to test. The default is each one.")] = None,
    contrast: Annotated[
        list[str] | None, Option(metavar="TEXT", help='As in "arm[T.b] - arm[T.c]". Repeat it.')
    ] = None,
    ratios: Ratios = False,
    form: Format = "text",
    out: Out = None,
) -> None:
    """Wald tests of a saved result's terms, or of linear contrasts."""
    if (term and contrast) or (ratios and not contrast):
        raise OptionError("Give either `--term`, or `--contrast` with or without `--ratios`.")
    result = _fit(saved)
    _write(result.contrast(*contrast, ratios=ratios) if contrast else result.wald_test(*term or []), form, out, saved)


def predict(
    saved: Saved,
    data: Annotated[Path, Option(metavar="FILE", help="Rows of your own.")],
    scale: Annotated[
        str, Option(metavar="S", help="response or link; or survival, with a common baseline.")
    ] = "response",
    times: Annotated[str | None, Option(metavar="A,B,...", help="Predict survival up to these times.")] = None,
    site: Annotated[str | None, Option(metavar="NAME", help="For a model with site(), the site.")] = None,
    read: Read = None,
    form: Format = "csv",
    out: Out = None,
) -> None:
    """Predict from a saved result, with intervals."""
    wanted: Any = None if times is None else NUMBERS.read_flag("times", times)
    with warnings.catch_warnings(record=True) as caught:
        predictions = _fit(saved).predict(data, scale=scale, site=site, read=read_settings(read), times=wanted)
    _write(predictions, form, out, saved, data)
    texts = [str(each.message) for each in caught]
    if form == "csv":  # which has no place for notes
        texts += predictions.notes[1:]
    for text in texts:
        tell("Warning", text)


def report(
    saved: Saved,
    out: Annotated[
        Path, Option(metavar="FILE", help="The HTML file to write; or for Word, a name that ends in .docx.")
    ],
) -> None:
    """Write the report of a saved result."""
    from fedglm._api.results import load, write_report

    _check_not_an_input(out, saved)
    write_report(load(saved), out)
