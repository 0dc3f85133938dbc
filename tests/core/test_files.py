import os
import stat

import pytest

from hetjax.core.files import replacing


def write(file, text):
    with replacing(file) as draft:
        draft.write_text(text)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_file_keeps_its_mode_and_a_link_stays_a_link(tmp_path, mode):
    (file := tmp_path / "file").write_text("old")
    file.chmod(mode)
    (link := tmp_path / "link").symlink_to(file)
    write(link, "new")
    assert link.is_symlink() and file.read_text() == "new" and stat.S_IMODE(file.stat().st_mode) == mode


def test_a_new_file_has_the_usual_mode_and_may_have_a_long_name(tmp_path):
    (tmp_path / "plain").touch()
    write(file := tmp_path / ("n" * 250), "new")
    assert file.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_cut_write_leaves_the_old_file_and_no_draft(tmp_path):
    (file := tmp_path / "file.png").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(file) as draft:
        draft.write_text("ne")
        assert draft.suffix == ".png" and not draft.stat().st_mode & 0o077
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [file] and file.read_text() == "old"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(pipe, "new")
        assert pipe.is_fifo() and reader.read() == "new"
