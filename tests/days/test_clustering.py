import numpy as np

from gridstow.days.clustering import medoids


def test_each_day_goes_with_the_member_that_is_nearest_to_all_of_its_cluster():
    # The mean of the first cluster is nearest to 3, but the least sum of distances is at 2.
    days = np.array([0, 1, 2, 3, 12, 100, 101, 103.0])[:, None]
    assert days[medoids(days, 2), 0].tolist() == [2] * 5 + [101] * 3


def test_equal_days_still_give_every_cluster():
    assert len(set(medoids(np.repeat([[0.0], [1.0]], 5, axis=0), 4))) == 4
