import pytest


@pytest.fixture(autouse=True, scope="module")
def _quick_compiles():
    """These tables are tiny, so optimising a kernel takes far longer than running it."""
    import jax

    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
