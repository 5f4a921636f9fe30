import errno
import os
import stat

import pytest

from opd_kriging.safe_writing import replacing


def write(path, text, failure=None):
    with replacing(path) as temporary:
        temporary.write_text(text)
        if failure:
            raise failure


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_leaves_the_folder_as_it_was(tmp_path, failure):
    (old := tmp_path / "old.html").write_text("last week")
    for path in (old, tmp_path / "new.html"):
        with pytest.raises(type(failure)) as raised:
            write(path, "half of a", failure)
        assert getattr(raised.value, "filename", str(path)) == str(path)
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "last week"


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_and_permissions_are_as_after_a_plain_write(tmp_path):
    plain, target, link = (tmp_path / name for name in ("plain", "target", "link"))
    plain.write_text("")
    write(target, "first")
    assert target.stat().st_mode == plain.stat().st_mode
    target.chmod(0o640)
    link.symlink_to(target)
    write(link, "second")
    assert link.is_symlink()
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("second", 0o640)


def test_a_read_only_file_and_a_missing_folder_are_named(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match=r"absent.report\.html"):
        write(tmp_path / "absent" / "report.html", "")
    (path := tmp_path / "final.html").write_text("signed")
    monkeypatch.setattr(os, "access", lambda *_: False)  # A mode would not stop the superuser.
    with pytest.raises(PermissionError, match=r"final\.html"):
        write(path, "draft")
    assert path.read_text() == "signed"
