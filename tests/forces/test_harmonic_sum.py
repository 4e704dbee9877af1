import numpy as np

from jaxod.forces._harmonic_sum import _places


def test_every_term_has_one_place_whatever_the_size():
    for degrees in range(2, 130):
        for orders in {2, degrees // 2 + 1, 3 * degrees // 4 + 1, degrees}:
            places, counts = _places(degrees, orders), np.zeros((degrees, orders))
            np.add.at(counts, (places.degree, places.order), places.is_used)
            np.testing.assert_array_equal(counts, np.tri(degrees, orders), f"{degrees} x {orders}")
