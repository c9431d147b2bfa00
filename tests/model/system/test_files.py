import errno
import os
import threading

import pytest

from sdchain import InputError
from sdchain.system.files import OutputFolder, staged, write_file


def write(folder, name, text, **options):
    with OutputFolder(folder, **options) as output:
        output.write(name, text)


def visible(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    def interrupted():
        with staged(tmp_path / "a") as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    write_file(tmp_path / "a", "earlier")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert visible(tmp_path) == {"a": "earlier"}


def test_a_full_disk_is_named_and_loses_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write(tmp_path, "a", "earlier")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(InputError, match="a: cannot write: No space left"):
            write(tmp_path, "a", "later")
    assert visible(tmp_path) == {"a": "earlier"}
    assert not list(tmp_path.rglob("*.partial"))
    write(tmp_path, "a", "later")
    assert visible(tmp_path) == {"a": "later"}


@pytest.mark.parametrize("once_ours", [False, True])
def test_the_users_file_is_replaced_only_by_force(tmp_path, once_ours):
    if once_ours:
        write(tmp_path, "a", "ours")
    (tmp_path / "a").write_text("theirs")
    with pytest.raises(InputError, match="--force"):
        write(tmp_path, "a", "new")
    with pytest.raises(InputError, match="--force"), OutputFolder(tmp_path) as output:
        output.discard("a")
    assert visible(tmp_path) == {"a": "theirs"}
    write(tmp_path, "a", "new", force=True)
    assert visible(tmp_path) == {"a": "new"}


def test_an_input_is_protected_through_a_link(tmp_path):
    write(tmp_path, "a", "ours")
    (tmp_path / "link").symlink_to("a")
    with pytest.raises(InputError, match="is an input"):
        write(tmp_path, "a", "new", inputs=[tmp_path / "link"])


def test_a_second_run_waits_for_the_first(tmp_path):
    second = threading.Thread(target=write, args=(tmp_path, "a", "second"))
    with OutputFolder(tmp_path) as first:
        second.start()
        second.join(0.2)
        first.write("a", "first")
    second.join()
    assert visible(tmp_path) == {"a": "second"}
