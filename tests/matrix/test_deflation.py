import numpy as np

from am24_dask.matrix.deflation import appended


def test_appending_to_any_earlier_array_changes_no_other():
    generator = np.random.default_rng(0)
    shared, separate = [np.zeros((0, 3))], [np.zeros((0, 3))]
    for _ in range(200):
        k = -1 if generator.random() < 0.7 else generator.integers(len(shared))
        more = generator.standard_normal((generator.integers(3), 3))
        shared.append(appended(shared[k], more))
        separate.append(np.vstack([separate[k], more]))
    for found, expected in zip(shared, separate, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_all_depths_together_take_memory_in_proportion_to_the_deepest():
    depths = [np.zeros((0, 5))]
    for _ in range(300):
        depths.append(appended(depths[-1], np.ones((1, 5))))
    owners = {id(rows.base): rows.base for rows in depths[1:]}
    assert sum(owner.nbytes for owner in owners.values()) <= 5 * depths[-1].nbytes
