import builtins
import importlib
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from oi_surface.solver import compiled, threads
from oi_surface.solver.formula import Correlation, Points, covariance_matrix
from oi_surface.solver.models import MODELS
from oi_surface.solver.threads import computed_once
from oi_surface.solver.tree import around, build_tree, cluster, compact_order
from tests.cases import RHO, on_sphere

SEEDS = st.integers(0, 10**6)


def scattered(seed, count, degrees=90):
    random = np.random.default_rng(seed)
    return on_sphere(
        random.uniform(-degrees, degrees, count), random.uniform(-degrees, degrees, count)
    ).T.copy()


@pytest.mark.parametrize("name", RHO)
def test_a_models_row_is_its_formula(name):
    s = np.linspace(0, 12, 50)
    assert MODELS[name].correlation(s) == pytest.approx(RHO[name](s), rel=1e-12)


@given(SEEDS, st.sampled_from(list(MODELS)), st.floats(5, 5000))
def test_the_compiled_covariance_is_numpys_and_positive_definite(seed, name, length_km):
    random = np.random.default_rng(seed)
    points = Points(
        scattered(seed, 60, 5), random.normal(size=(3, 60)).astype("f4"), random.normal(size=(3, 60))
    )
    found = covariance_matrix(
        Correlation(MODELS[name], length_km), points, np.arange(60), points, np.arange(60)
    )
    xyz, f, a = (rows.T for rows in points[:3])
    expected = (
        a @ a.T * MODELS[name].correlation(cdist(xyz, xyz) / length_km) * np.exp(-(cdist(f, f) ** 2) / 2)
    )
    assert found == pytest.approx(expected, abs=1e-10)
    assert np.linalg.eigvalsh(found).min() > -1e-9


@given(SEEDS, st.integers(1, 700), st.floats(1, 9000))
def test_the_tree_finds_what_a_full_search_finds(seed, count, km):
    xyz, centre = scattered(seed, count), scattered(seed + 1, 1)
    xyz = xyz[:, compact_order(xyz)]
    assert (
        around(build_tree(xyz), centre, km).tolist() == np.flatnonzero(cdist(centre.T, xyz.T) <= km).tolist()
    )


@given(SEEDS, st.integers(1, 300), st.floats(1, 300))
def test_leaders_are_apart_and_followers_near(seed, count, km):
    xyz = scattered(seed, count, 3)
    leader = cluster(xyz, km)
    assert (leader <= np.arange(count)).all()
    assert (np.linalg.norm(xyz - xyz[:, leader], axis=0) <= km).all()
    assert (pdist(xyz[:, np.unique(leader)].T) > km).all()


@pytest.mark.parametrize(
    ("asked", "environment", "expected"),
    [(None, "", 8), (None, "3,2", 3), (2, "3", 2), (64, "", 8), (None, "x", 8)],
)
def test_threads_follow_the_option_then_the_environment_then_the_cores(
    monkeypatch, asked, environment, expected
):
    monkeypatch.setattr(threads, "usable_cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", environment)
    with threads.using_threads(asked):
        assert threads.thread_count() == expected


def test_a_parallel_map_keeps_the_order_and_passes_on_a_failure():
    assert threads.parallel_map(lambda number: number**2, range(100)) == [number**2 for number in range(100)]
    assert threads.parallel_map(abs, []) == []
    with pytest.raises(ZeroDivisionError):
        threads.parallel_map(lambda number: 1 / (number - 50), range(100))


def test_two_objects_compute_at_the_same_time_and_each_only_once():
    both = threading.Barrier(2, timeout=60)

    class Slow:
        @computed_once
        def place(self):
            return both.wait()

    objects = [Slow(), Slow()]
    with ThreadPoolExecutor(2) as pool:
        places = list(pool.map(lambda one: one.place, objects))
    assert sorted(places) == [0, 1]
    assert [one.place for one in objects] == places


def test_a_kernel_is_compiled_if_the_private_parts_of_numba_are_gone(monkeypatch, tmp_path):
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path)
    assert compiled.kernel(lambda x: x + 1)(1) == 2
    assert len(list(tmp_path.iterdir())) == 1

    real_import = builtins.__import__

    def without_private_parts(name, namespace=None, *more, **options):
        if name.startswith("numba.") and namespace is vars(compiled):
            raise ImportError(name)
        return real_import(name, namespace, *more, **options)

    monkeypatch.setattr(builtins, "__import__", without_private_parts)
    importlib.reload(compiled)
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path)
    assert compiled.kernel(lambda x: x + 2)(1) == 3  # the stored code, of the same name, would give 2
