import functools
import hashlib
import http.server
import threading

import pytest

from qrbench import InputError
from qrbench.data import downloads

CONTENT = b"a,b\n1,2\n"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """The address of a loopback server that holds small.csv, with an empty cache."""
    monkeypatch.delenv("QRBENCH_DATA", raising=False)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(downloads, "cache_folder", lambda: tmp_path / "cache")
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "small.csv").write_bytes(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{site.server_port}"
        site.shutdown()


def download(url, content=CONTENT):
    return downloads.Download("small.csv", url, hashlib.sha256(content).hexdigest())


def test_downloads_once_and_then_uses_the_cache(server, tmp_path):
    assert download(f"{server}/small.csv").fetch().read_bytes() == CONTENT
    assert download(f"{server}/gone").fetch() == tmp_path / "cache" / "small.csv"


def test_a_wrong_checksum_is_refused_and_not_cached(server, tmp_path):
    with pytest.raises(InputError, match="SHA-256 is wrong"):
        download(f"{server}/small.csv", b"other").fetch()
    assert not list((tmp_path / "cache").iterdir())


def test_a_failure_names_the_address_the_file_and_the_folder(server, tmp_path):
    with pytest.raises(InputError) as error:
        download(f"{server}/gone").fetch()
    assert all(part in str(error.value) for part in (f"{server}/gone", "small.csv", str(tmp_path / "cache")))


def test_the_data_folder_comes_first_and_is_checked(server, tmp_path, monkeypatch):
    monkeypatch.setenv("QRBENCH_DATA", str(tmp_path / "site"))
    assert download(f"{server}/gone").fetch() == tmp_path / "site" / "small.csv"
    with pytest.raises(InputError, match="wrong SHA-256"):
        download(f"{server}/gone", b"other").fetch()
