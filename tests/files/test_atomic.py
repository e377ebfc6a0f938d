import pytest

import gridstow
from gridstow.files import atomic


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result.json"
    path.write_text("old")
    with pytest.raises(gridstow.InputError, match="No space"), atomic.replacing(path) as draft:
        draft.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(own.name, own.read_text()) for own in tmp_path.iterdir()] == [("result.json", "old")]
