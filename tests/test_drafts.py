"""Writing a file whole or not at all."""

import stat

import pytest

from gimbax._drafts import drafted


@pytest.mark.parametrize("mode", [0o600, 0o400])
def test_a_private_file_is_private_while_it_is_written_and_after(mode, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("old")
    path.chmod(mode)
    with drafted(path) as draft:
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600
        draft.write_text("new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", mode)
