"""The setting that chooses the compiled loops' instruction set."""

from importlib import import_module

import dask
import numpy as np
import pytest
from _am24_native import portable
from scipy import sparse

import am24_dask as am
from am24_dask.support.native import loops, loops_for

GENERATOR = np.random.default_rng(0)
NOISE = GENERATOR.normal(size=(300, 4000))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("A", "formulation"),
    [(NOISE, 1), (NOISE[:, :500], 2), (sparse.csr_array(NOISE * (NOISE > 1.5)), 1)],
)
def test_a_seed_gives_the_same_answer_with_each_set_even_on_noise(A, formulation, as_if_large):
    def solved(name):
        with dask.config.set({"am24.instructions": name}):
            assert loops.select is import_module(f"_am24_native.{name}").select
            return am.solve(A, formulation, n_nonzero=8, n_components=2, random_state=0).components

    first, *others = map(solved, portable.instruction_sets())
    for other in others:
        np.testing.assert_array_equal(other.toarray(), first.toarray())


def test_a_set_that_the_processor_lacks_gives_way_to_its_best():
    usable = portable.instruction_sets()
    lacking = "avx512" if "neon" in usable else "neon"
    assert loops_for(lacking) is loops_for(usable[-1]) is loops_for(None)


def test_an_unknown_set_is_refused():
    with dask.config.set({"am24.instructions": "sse9"}), pytest.raises(ValueError, match="avx2"):
        am.solve(NOISE[:, :9], n_nonzero=2)
