from gridstow import Range, Space


def test_a_space_counts_and_lists_each_distinct_point_once():
    switch, size = Range(0, 1, 1), Range(1, 3, 1)
    groups = [range(2), range(2, 4), range(4, 6), range(6, 7)]
    space = Space([switch, size] * 3 + [Range(0.1, 0.3, 0.1)], groups, groups[:3], max_on=2)
    points = list(space)
    assert space.count == len(set(points)) == len(points) == (1 + 3 * 3 + 3 * 9) * 3
    assert all(space.snap(point) == point for point in points)
    assert space.snap([0.9, 2.2, 0.6, 9, 1, 3, 0.29]) == (1, 2, 0, 1, 1, 3, 0.3)
