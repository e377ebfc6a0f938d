import pytest

from gridstow import InputError, Range, Site, Space


def test_a_space_counts_and_lists_each_distinct_point_once():
    switch, size = Range(0, 1, 1), Range(1, 3, 1)
    groups = [range(2), range(2, 4), range(4, 6), range(6, 7)]
    space = Space([switch, size] * 3 + [Range(0.1, 0.3, 0.1)], groups, groups[:3], max_on=2)
    points = list(space)
    assert space.count == len(set(points)) == len(points) == (1 + 3 * 3 + 3 * 9) * 3
    assert all(space.snap(point) == point for point in points)
    assert space.snap([0.9, 2.2, 0.6, 9, 1, 3, 0.29]) == (1, 2, 0, 1, 1, 3, 0.3)


def test_a_range_may_be_a_dict_and_nonsense_is_refused_in_words():
    assert Site(name="A", bus="a", power_kw={"min": 0, "max": 50, "step": 5}).power_kw == Range(0, 50, 5)
    for wrong in ({"max": 50}, (0, 50), "50", {"min": 0, "max": "50"}):
        with pytest.raises(InputError, match=r"no range of sizes|must be a number"):
            Site(name="A", bus="a", power_kw=wrong)
