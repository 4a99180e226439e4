"""Sweeps on disk: open one to go on with it, load a result, merge shards."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields, replace
from typing import Any, TypeAlias

import numpy as np

from ..errors import OptionError, StoreError, check_count
from ..jobs.store import DAMAGE, Store, Variable
from .kept import check_disk, get, in_memory, measures_of, put
from .plan import Plan
from .result import Sweep
from .state import State

Folder: TypeAlias = str | os.PathLike[str]

_WORDS = {
    "fingerprint": "data",
    "batch": "data",
    "n_rows": "data",
    "alphas": "powers",
    "selection": "sizes, samples, seed or subsets",
    "cut": "tile layout (one ran on a GPU, or with another release)",
}


def check_shard(shard: Any) -> tuple[int, int]:
    """(i, n), with the whole job as shard 0 of 1."""
    if shard is None:
        return 0, 1
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise OptionError(f"shard cannot be {shard!r}: give (i, n), such as (0, 8).")
    index, of = check_count("A shard's number", shard[0], 0), check_count("The shards", shard[1])
    if index >= of:
        raise OptionError(f"There is no shard {index} of {of}: they count from 0 to {of - 1}.")
    return index, of


def _differences(a: Plan, b: Plan) -> str:
    names = [f.name for f in fields(Plan) if getattr(a, f.name) != getattr(b, f.name)]
    if len(names) > 1 and "cut" in names:
        names.remove("cut")
    return ", ".join(dict.fromkeys(_WORDS.get(name, name) for name in names))


def _variables(plan: Plan) -> dict[str, Variable]:
    if plan.keep != "all":
        return {}
    cut, complete = plan.cut, plan.selection.complete
    skip = 0 if plan.batch else 1
    variable = Variable(
        ("table", "alpha", "mask" if complete else "subset")[skip:],
        (plan.n_tables, len(plan.alphas), plan.selection.length)[skip:],
        (cut.tables, cut.alphas, 1 << cut.bits if complete else max(cut.lengths))[skip:],
        plan.dtype,
    )
    return dict.fromkeys(plan.measures, variable)


def _described(store: Store) -> tuple[Plan, tuple[int, int]]:
    try:
        index, of = store.settings["shard"]
        return Plan.from_json(store.settings["plan"]), (index, of)
    except (KeyError, TypeError, ValueError) as error:
        raise StoreError(f"The settings of {store.path} are damaged: start a new store.") from error


@contextmanager
def open_job(
    path: Folder, plan: Plan, shard: tuple[int, int], any_seed: bool
) -> Iterator[tuple[Store, Plan]]:
    """The store of this job, new or resumed, and the plan as the store first cut it."""
    settings = {"plan": plan.to_json(), "shard": shard}
    with Store.claim(path, settings, _variables(plan), {"alpha": plan.alphas}) as store:
        saved, saved_shard = _described(store)
        plan = replace(plan, cut=saved.cut)
        if any_seed and None not in (plan.selection.seed, saved.selection.seed):
            plan = replace(plan, selection=replace(plan.selection, seed=saved.selection.seed))
        if plan != saved:
            raise StoreError(
                f"{path} holds a different job (other {_differences(plan, saved)}): "
                "repeat the original call, or choose another folder."
            )
        if shard != saved_shard:
            raise StoreError(
                f"{path} holds shard {saved_shard[0]}/{saved_shard[1]}, not {shard[0]}/{shard[1]}: "
                "give each shard a folder of its own."
            )
        yield store, plan


def damaged_tasks(plan: Plan, arrays: dict[str, Any], tasks: range) -> list[int]:
    """Finished tasks whose kept values are missing or fail their checksum."""
    if not arrays:
        return []

    def whole(task: int) -> bool:
        try:
            found = get(plan, arrays, task).values()
        except DAMAGE:
            return False
        # A run of masks ends with its largest subset, which is never NaN.
        first = -1 if plan.selection.complete else 0
        return not any(np.isnan(x[..., first:]).any() for x in found)

    return [task for task in tasks if not whole(task)]


def _read(path: Folder) -> tuple[Store, Plan, tuple[int, int], State]:
    store = Store.read(path)
    plan, shard = _described(store)
    checkpoint = store.latest()
    state = State(plan.n_worst) if checkpoint is None else State.from_arrays(checkpoint)
    return store, plan, shard, state


def _check_values(store: Store, plan: Plan, tasks: range) -> None:
    if damaged_tasks(plan, store.arrays, tasks):
        raise StoreError(
            f"Some values in {store.path} are damaged: run its sweep again to mend them."
        )


def load(store: Folder, *, partial: bool = False) -> Sweep:
    """The result that `sweep` left in a store. ``partial`` admits an unfinished one."""
    saved, plan, shard, state = _read(store)
    tasks = plan.shard(*shard)
    if state.done < len(tasks) and not partial:
        raise StoreError(
            f"{store} is unfinished ({state.done:,} of {len(tasks):,} tasks): "
            "run its sweep again to finish it, or load it with partial=True."
        )
    _check_values(saved, plan, tasks[: state.done])
    return Sweep(plan.parts, plan, state, **measures_of(plan, saved.arrays, np.asarray))


def merge(stores: Iterable[Folder], *, store: Folder | None = None) -> Sweep:
    """The whole result from the stores of all its shards, given in any order.

    Missing, unfinished, repeated and foreign shards are named in the error. With ``store`` the
    result is also written there, as if it had run in one piece.
    """
    paths = [stores] if isinstance(stores, str | os.PathLike) else list(stores)
    if not paths:
        raise OptionError("Give the store of each shard.")
    found = [_read(path) for path in paths]
    (plan, of), _ = Counter((p, shard[1]) for _, p, shard, _ in found).most_common(1)[0]
    shards: dict[int, tuple[Store, State]] = {}
    faults = []
    for saved, other, (index, n), state in found:
        if (other, n) != (plan, of):
            cause = _differences(plan, other) or "number of shards"
            faults.append(f"{saved.path} is foreign (other {cause})")
        elif index in shards:
            faults.append(f"{saved.path} repeats shard {index}/{of}")
        else:
            shards[index] = saved, state
            if state.done < len(plan.shard(index, of)):
                faults.append(f"shard {index}/{of} in {saved.path} is unfinished")
    if missing := [f"{index}/{of}" for index in range(of) if index not in shards]:
        faults.append(f"missing shard{'s' * (len(missing) > 1)} {', '.join(missing)}")
    if faults:
        raise StoreError(
            f"Cannot merge: {'; '.join(faults)}. Give each shard of one job once; "
            "running its command again finishes it."
        )

    whole = State(plan.n_worst)
    with ExitStack() as stack:
        if store is None:
            arrays = in_memory(plan)
        else:
            check_disk(plan, store, 1)
            target, cut_as = stack.enter_context(open_job(store, plan, (0, 1), False))
            if cut_as != plan:
                raise StoreError(
                    f"{store} holds a run with another {_WORDS['cut']}: choose a new folder."
                )
            arrays = target.arrays
        for index, (saved, state) in sorted(shards.items()):
            whole.extend(state)
            _check_values(saved, plan, plan.shard(index, of))
            for task in plan.shard(index, of) if arrays else ():
                put(plan, arrays, task, get(plan, saved.arrays, task))
        if store is not None:
            target.save(whole.to_arrays())
        return Sweep(plan.parts, plan, whole, **measures_of(plan, arrays, np.asarray))
