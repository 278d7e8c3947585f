import os
import subprocess
import sys

import pytest

from exageo_py.errors import InputError
from exageo_py.files import check_writable, read_text, write_text

TEXT = 'variables = ["température"]\nnugget = 0.1  # °C²\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "model.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, "model file", 1000) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n\0\0\0\1\2\3" * 9, "binary"),
        (b"x" * 201, "limit of 200 bytes"),
        ("abc".encode("utf-16")[:-1], "truncated"),
    ],
)
def test_what_is_no_small_text_is_refused(tmp_path, content, message):
    (tmp_path / "m").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "m", "model file", 200)


def test_a_missing_file_a_folder_and_an_endless_file_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"model file .*nope does not exist"):
        read_text(tmp_path / "nope", "model file", 10)
    with pytest.raises(InputError, match="is a directory"):
        read_text(tmp_path, "model file", 10)
    with pytest.raises(InputError, match="limit"):
        read_text("/dev/zero", "model file", 10)


def test_writing_keeps_a_link_and_the_permissions(tmp_path):
    target, link = tmp_path / "fit.json", tmp_path / "latest.json"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_text(link, TEXT)
    assert link.is_symlink()
    assert target.read_bytes() == TEXT.encode()
    assert target.stat().st_mode & 0o777 == 0o640
    assert set(tmp_path.iterdir()) == {target, link}


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    target = tmp_path / "fit.json"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="no space left"):
        write_text(target, "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    check_writable(tmp_path / "pipe")
    write_text(tmp_path / "pipe", "fit")
    assert os.read(reader, 10) == b"fit"
    os.close(reader)


def test_standard_output_keeps_what_it_already_holds(tmp_path):
    code = "from exageo_py.files import write_text; print('a'); write_text('/dev/stdout', 'b')"
    with (tmp_path / "log").open("w") as log:
        subprocess.run([sys.executable, "-c", code], stdout=log, check=True)
    assert (tmp_path / "log").read_text() == "a\nb"


def test_a_bad_destination_is_refused_early(tmp_path):
    with pytest.raises(InputError, match=r"folder .*nope does not exist"):
        check_writable(tmp_path / "nope" / "fit.json")
    with pytest.raises(InputError, match="it is a folder"):
        check_writable(tmp_path)
    check_writable(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())
