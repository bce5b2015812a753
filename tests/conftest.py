import hashlib
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parents[1]

# numba renews a cached kernel when its own file changes, but not when code inlined into it does.
_sources = sorted((ROOT / "src").rglob("_numerics/**/*.py"))
_digest = hashlib.sha256(b"".join(path.read_bytes() for path in _sources)).hexdigest()[:12]
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".numba_cache" / _digest))

settings.register_profile(
    "quick",
    max_examples=40,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data():
    """The folder of real images, which is not part of the project."""
    folder = os.environ.get("ROBUST_DIFFUSION_DATA")
    if not folder:
        pytest.skip("ROBUST_DIFFUSION_DATA does not name a data folder")
    return Path(folder)


@pytest.fixture
def tiles_of_at_most(monkeypatch):
    """Leaves the planner only tiles with such short sides, so that small images get many."""
    from napari_robust_diffusion._tiling import costs, planning

    def limit(*most):
        def sides_to_try(size, grid):
            tried = zip(costs.sides_to_try(size, grid), most[-len(size) :], strict=True)
            return tuple(tuple(s for s in sides if s <= n) or (n,) for sides, n in tried)

        monkeypatch.setattr(planning, "sides_to_try", sides_to_try)

    monkeypatch.setattr(costs, "_SHORTEST_SIDE", 0)
    yield limit
    costs.estimate.cache_clear()
    planning._choice.cache_clear()


@pytest.fixture
def short_stages(monkeypatch):
    """Leaves the planner only stages with a short halo."""
    from napari_robust_diffusion._tiling import planning, stages

    monkeypatch.setattr(planning, "_divisions", lambda steps, *_: [stages.split(steps, 9)])
