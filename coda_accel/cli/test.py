"""``coda-accel test``: do groups of samples differ, and how many axes are more than noise?"""

import functools
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import inference, ordination, transforms
from ..errors import DataError, OptionError, check_choice
from ..inference import AxesResult, PermanovaResult, PermutationResult
from ..inference.pvalues import CORRECTIONS
from .inputs import Source, reads_table
from .options import executor_for
from .output import BackendOption, DtypeOption, Folder, FormatOption, OutOption, emit, note

if TYPE_CHECKING:
    import pandas as pd

_OF_GROUPS = ("groups", "label_pattern", "strata", "exact")
# Each test's default geometry, and the options that apply to it.
TESTS = {
    "permanova": ("clr", (*_OF_GROUPS, "row_weights", "pairwise", "correction")),
    "grouping": ("lra", _OF_GROUPS),
    "axes": ("lra", ()),
}
METHODS = {"clr": "centred logratios", "lra": "the weighted LRA", "ca": "the CA"}
_AUTHOR = "-(.+)"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _strata_are_no_part(command: Callable[..., None]) -> Callable[..., None]:
    """Set the column aside as the file is read, before numbered blocks can pass for amounts."""

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        if given.get("strata") not in (None, given.get("label"), given.get("groups")):
            given["exclude"] = [*(given.get("exclude") or ()), given["strata"]]
        command(**given)

    return wrapper


@_strata_are_no_part
@reads_table
def command(
    source: Source,
    test: Annotated[str, _option("NAME", "permanova (default), grouping or axes.")] = "permanova",
    label_pattern: Annotated[
        str | None,
        _option(
            "REGEX", "In place of --groups: the group is this match, or its (part), in labels."
        ),
    ] = None,
    method: Annotated[
        str | None, _option("clr|lra|ca", "The geometry. Default: clr for permanova, else lra.")
    ] = None,
    alpha: Annotated[float | None, _option("POWER", "For ca. Default: 1.")] = None,
    close: Annotated[bool, typer.Option("--close", help="For ca: reclose the rows.")] = False,
    components: Annotated[
        int | None, _option("N", "Use the first N axes. Default: 2 for grouping, else all.")
    ] = None,
    strata: Annotated[str | None, _option("COLUMN", "Permute only within these blocks.")] = None,
    row_weights: Annotated[
        str | None, _option("mass|equal", "For permanova. Default: equal.")
    ] = None,
    pairwise: Annotated[
        bool, typer.Option("--pairwise", help="For permanova: also test each pair of groups.")
    ] = False,
    correction: Annotated[
        str | None, _option("NAME", "For --pairwise: holm (default), bonferroni, fdr or none.")
    ] = None,
    resamples: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Default: 9999 (axes: 999), or all if they are few."),
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Count every arrangement, however many.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seed of the draws.")] = 0,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Default: every available core.")
    ] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Run on a Dask cluster.")] = None,
    format: FormatOption = "table",
    out: OutOption = None,
    backend: BackendOption = None,
    dtype: DtypeOption = None,
) -> None:
    """Permutation tests: whether groups differ, or how many axes are more than noise.

    Try: coda-accel test author --test grouping --method ca
    """
    check_choice("--test", test, TESTS)
    method = method or TESTS[test][0]
    check_choice("--method", method, METHODS)
    given = {"label_pattern": label_pattern, "strata": strata, "exact": exact}
    given |= {"row_weights": row_weights, "pairwise": pairwise, "correction": correction}
    for name, value in {"groups": source.groups is not None, **given}.items():
        if value and name not in TESTS[test][1]:
            flag = "--" + name.replace("_", "-")
            raise OptionError(f"{flag} does not apply to --test {test}: leave it out.")
    check_choice("--row-weights", row_weights or "equal", ("mass", "equal"))
    if exact and resamples is not None:
        raise OptionError("--exact counts every arrangement: leave out --resamples.")
    if (alpha is not None or close) and method != "ca":
        raise OptionError("--alpha and --close describe a CA: add --method ca.")
    if correction is not None:
        check_choice("--correction", correction, CORRECTIONS)
        if not pairwise:
            raise OptionError("--correction adjusts the tests of pairs: add --pairwise.")
    if components is not None and components < 1:
        raise OptionError(f"--components must be at least 1, not {components}.")
    if components is None and test == "grouping":
        components = 2
    if components is not None:
        components = min(components, max(1, min(source.parts.shape) - 1))
    folder = Folder(out, source)
    folder.reserve("test")

    arguments: dict[str, Any] = {"keep_null": bool(folder), "progress": True}
    if resamples is not None:
        arguments["n_resamples"] = resamples
    if test != "axes":
        arguments |= {"groups": _groups(source, label_pattern), "strata": _strata(source, strata)}
        arguments |= {"exact": exact or None, "precomputed": False}
    if test == "permanova":
        arguments |= {"pairwise": pairwise, "correction": correction or "holm"}
    if row_weights == "mass":
        # A CA's masses are those of the powered table.
        arguments["row_weights"] = "mass" if method == "ca" else source.parts.sum(axis=1).to_numpy()
    where: dict[str, Any] = {"backend": backend, "dtype": dtype}
    power = {"alpha": 1.0 if alpha is None else alpha, "close": close} if method == "ca" else {}
    points = _points(source, method, test == "axes" or components is not None, power | where)
    arguments |= {"n_components": components, "rng": seed, **where}
    run = getattr(inference, test if test == "permanova" else f"{test}_test")
    with executor_for(workers, scheduler) as executor:
        result = run(points, executor=executor, **arguments)

    frame = _table(result)
    if folder:
        folder.table("test", frame)
        _draw(folder, result)
        chosen = {"test": test, "method": method, **power, "components": components}
        folder.settings(chosen | given | {"resamples": result.n_resamples, "seed": seed} | where)
    geometry = METHODS[method] + ("" if alpha is None else f" at power {alpha:g}")
    note(_verdict(result, geometry, components))
    emit(frame, format)


def _verdict(result: PermutationResult | AxesResult, geometry: str, components: int | None) -> str:
    def axes(count: int) -> str:
        return f"{count} {'axis' if count == 1 else 'axes'}"

    if isinstance(result, AxesResult):
        return (
            f"Of {axes(len(result))} tested in {geometry}, {result.n_significant} stood out from "
            f"independent noise at the {result.level:.0%} level."
        )
    title = "PERMANOVA" if isinstance(result, PermanovaResult) else "Grouping test"
    space = f"{axes(components)} of {geometry}" if components else geometry
    count = f"{result.n_resamples:,}"
    among = f"all {count} arrangements" if result.exact else f"{count} random permutations"
    return f"{title} on {space}: p = {result.pvalue:.3g}, from {among}."


def _points(source: Source, method: str, mapped: bool, options: dict[str, Any]) -> Any:
    if method == "ca":
        return ordination.ca(source.parts, **options)
    if method == "lra":
        return ordination.lra(source.parts, **options)
    if mapped:
        return ordination.lra(source.parts, "equal", "equal", **options)
    return transforms.clr(source.parts, **options)


def _groups(source: Source, pattern: str | None) -> list[Any]:
    if source.groups is not None:
        if pattern is not None:
            raise OptionError("Give --groups or --label-pattern, not both.")
        return source.groups.tolist()
    if pattern is None and source.path is None and source.name == "author":
        note("Groups: the author, who follows the hyphen in each label.")
        pattern = _AUTHOR
    if pattern is None:
        columns = ", ".join(map(str, source.metadata.columns[:12]))
        raise OptionError(
            f"Name each sample's group with --groups COLUMN{f' ({columns})' if columns else ''}, "
            "or find it in the labels with --label-pattern."
        )
    try:
        search = re.compile(pattern).search
    except re.error as error:
        raise OptionError(
            f"--label-pattern {pattern!r} is no regular expression: {error}."
        ) from error
    groups = []
    for label in source.parts.index:
        if (found := search(str(label))) is None:
            raise DataError(
                f"The label {label!r} does not match {pattern!r}: mend --label-pattern."
            )
        groups.append(found[found.lastindex or 0])
    return groups


def _strata(source: Source, column: str | None) -> list[Any] | None:
    if column is None:
        return None
    if column in source.metadata.columns:
        return source.metadata[column].tolist()
    if column == source.parts.index.name:
        return source.parts.index.tolist()
    columns = ", ".join(map(str, source.metadata.columns[:12])) or "a column that is not a part"
    raise OptionError(f"There is no column {column!r} for --strata: give {columns}.")


def _table(result: PermutationResult | AxesResult) -> "pd.DataFrame":
    """The test's own row or rows, then a row for each pair of groups."""
    import pandas as pd

    frame = result.summary()
    if not isinstance(result, PermanovaResult) or (pairs := result.pairwise) is None:
        return frame
    frame = pd.concat([frame, pairs.assign(test="pair")], ignore_index=True)
    return frame[["test", *pairs.columns]]


def _draw(folder: Folder, result: PermutationResult | AxesResult) -> None:
    from .. import plot
    from ..plot.canvas import offscreen

    if isinstance(result, AxesResult):
        tests = {f"null_axis{k + 1}": result[k] for k in range(len(result))}
    else:
        tests = {"null": result}
    for name, one in tests.items():
        ax: Any = plot.null_distribution(one, ax=offscreen())
        folder.figure(name, ax.figure, bbox_inches="tight")
