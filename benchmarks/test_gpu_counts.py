"""What the sweep would ask of a GPU, counted and never timed.

The sweep is cut as for a card with 16 GB free and run on array-api-strict, where every array
operation and transfer can be seen. CuPy launches about one kernel for each operation that makes
a new buffer or writes in place; JAX fuses them, and compiles once per shape.
"""

from collections import Counter

import array_api_strict as xp
import numpy as np
import pytest
from array_api_strict._array_object import Array
from numpy.testing import assert_allclose

import coda_accel as coda
from coda_accel.backend import Backend


@pytest.mark.parametrize(("rows", "parts", "powers"), [(270, 21, 1), (47, 11, 1000)])
def test_counts(monkeypatch, record, rows, parts, powers):
    x, alphas = np.random.default_rng(0).lognormal(size=(rows, parts)), np.linspace(0.5, 1, powers)
    wanted, counts, shapes = coda.sweep(x, alphas).summary(), Counter(), set()

    def watch(owner, name, kind, size):
        original = getattr(owner, name)

        def counted(*args, **options):
            result = original(*args, **options)
            if (n := size(result)) is not None:
                counts.update({kind: 1, f"{kind} bytes": n})
            return result

        monkeypatch.setattr(owner, name, staticmethod(counted) if name == "_new" else counted)

    def jit(self, kernel, static=()):
        def call(*args, **options):
            leaves = [a for arg in args for a in (arg if isinstance(arg, tuple) else [arg])]
            shapes.add((kernel, *(getattr(a, "shape", None) for a in leaves)))
            return kernel(*args, **options)

        return call

    monkeypatch.setattr(Backend, "on_gpu", True)
    monkeypatch.setattr(Backend, "free_memory", lambda self: 16 << 30)
    monkeypatch.setattr(Backend, "jit", jit)
    monkeypatch.setattr(
        Backend, "bincount", lambda _, a, n: xp.asarray(np.bincount(a._array, minlength=n))
    )
    size = lambda a: a._array.nbytes  # noqa: E731
    watch(Array, "_new", "launches", lambda a: size(a) if a._array.base is None else None)
    for name in ("__iadd__", "__isub__", "__imul__", "__itruediv__"):
        watch(Array, name, "launches", size)
    watch(Backend, "_upload", "uploads", size)
    watch(np, "from_dlpack", "downloads", lambda a: a.nbytes)
    found = coda.sweep(xp.asarray(x), alphas).summary()
    assert_allclose(found.mean_stress, wanted.mean_stress, atol=1e-12)

    n = found["count"].sum()
    record(f"GPU layout {rows} × {parts} × {powers} powers: compiled shapes", len(shapes))
    for kind in ("launches", "uploads", "downloads"):
        per_subset = f"per million subsets  ({counts[kind + ' bytes'] / n:,.1f} bytes per subset)"
        record(f"  {kind}", 1e6 * counts[kind] / n, per_subset)
    assert counts["launches"] / n < 0.005
    assert counts["downloads"] / n < 1e-4
