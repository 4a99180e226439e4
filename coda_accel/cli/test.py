"""``coda-accel test``: do groups of samples differ, and how many axes are more than noise?"""

import re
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

# Each test's default geometry, and the options that apply to it.
TESTS = {
    "permanova": ("clr", ("groups", "strata", "exact", "weighted", "pairwise", "correction")),
    "grouping": ("lra", ("groups", "strata", "exact")),
    "axes": ("lra", ()),
}
METHODS = {"clr": "centred logratios", "lra": "the weighted LRA", "ca": "the CA"}
_AUTHOR = "-(.+)"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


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
    components: Annotated[
        int | None, _option("N", "Use the first N axes. Default: 2 for grouping, else all.")
    ] = None,
    strata: Annotated[str | None, _option("COLUMN", "Permute only within these blocks.")] = None,
    weighted: Annotated[
        bool, typer.Option("--weighted", help="For permanova: weight the rows by their masses.")
    ] = False,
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
    given = {"strata": strata, "exact": exact, "weighted": weighted, "pairwise": pairwise}
    given |= {"correction": correction, "groups": source.groups is not None or label_pattern}
    for name, value in given.items():
        if value and name not in TESTS[test][1]:
            raise OptionError(f"--{name} does not apply to --test {test}: leave it out.")
    if alpha is not None and method != "ca":
        raise OptionError("--alpha is the power of a CA: add --method ca.")
    if correction is not None:
        check_choice("--correction", correction, CORRECTIONS)
        if not pairwise:
            raise OptionError("--correction adjusts the tests of pairs: add --pairwise.")
    if components is not None and components < 1:
        raise OptionError(f"--components must be at least 1, not {components}.")
    if components is None and test == "grouping":
        components = 2
    folder = Folder(out, source)
    folder.reserve("test")

    options: dict[str, Any] = {"backend": backend, "dtype": dtype}
    points = _points(source, method, alpha, test == "axes" or components is not None, options)
    options |= {"n_components": components, "rng": seed}
    if resamples is not None:
        options["n_resamples"] = resamples
    arguments: dict[str, Any] = {"keep_null": bool(folder), "progress": True}
    if test != "axes":
        arguments |= {"groups": _groups(source, label_pattern), "strata": _strata(source, strata)}
        arguments |= {"exact": exact or None, "precomputed": False}
    if test == "permanova":
        arguments |= {"pairwise": pairwise, "correction": correction or "holm"}
        arguments["weights"] = source.parts.sum(axis=1).to_numpy() if weighted else None
        if weighted and method == "ca":
            arguments["weights"] = "mass"
    run = getattr(inference, test if test == "permanova" else f"{test}_test")
    with executor_for(workers, scheduler) as executor:
        result = run(points, executor=executor, **arguments, **options)

    frame = _table(result)
    if folder:
        folder.table("test", frame)
        _draw(folder, result)
        chosen = {"test": test, "method": method, "alpha": alpha, "label_pattern": label_pattern}
        folder.settings(chosen | {k: v for k, v in given.items() if k != "groups"} | options)
    axes = f"{components} {'axis' if components == 1 else 'axes'} of " if components else ""
    note(f"{source.name}, on {axes}{METHODS[method]}: {result}")
    emit(frame, format)


def _points(
    source: Source, method: str, alpha: float | None, mapped: bool, where: dict[str, Any]
) -> Any:
    if method == "ca":
        return ordination.ca(source.parts, 1.0 if alpha is None else alpha, **where)
    if method == "lra":
        return ordination.lra(source.parts, **where)
    if mapped:
        return ordination.lra(source.parts, "equal", "equal", **where)
    return transforms.clr(source.parts, **where)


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
    if column in source.parts.columns:
        raise OptionError(f"The column {column!r} was taken as a part: add --exclude {column}.")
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
