"""Shards and pictures on servers that fail for a moment, ask for a login, or count what they send."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from hf_ciqa.models.image_files import binary_file
from hf_ciqa.models.images import ImageError
from hf_ciqa.models.retries import LONG_WAITS, is_retryable
from hf_ciqa.scoring.shards.reading import Search
from hf_ciqa.scoring.shards.sources import find_sources
from tests.support.file_server import serving
from tests.support.hub_server import Fault, Repo, running_hub
from tests.support.shards import SUFFIXES, contents, found, pictures, write_shard

PICTURES = pictures(6)
CONTENTS = list(PICTURES.values())
every_kind = pytest.mark.parametrize("suffix", SUFFIXES)


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with serving() as server:
        server.files = {f"a.{each}": Path(write_shard(f"a.{each}", PICTURES)).read_bytes() for each in SUFFIXES}
        server.files["a.png"] = CONTENTS[0]
        yield server


@pytest.fixture
def hub(server, tmp_path):
    with running_hub(tmp_path / "hf-home") as hub:
        hub.repo = hub.repos["dataset", "tester/set"] = Repo(True, dict(server.files))
        hub.files_url = f"{hub.url}/datasets/tester/set/resolve/main"
        yield hub


def downloaded(url):
    with binary_file(url, fetch_urls=True) as file:
        return file.read()


@every_kind
def test_a_bad_moment_at_any_request_loses_nothing(suffix, server):
    server.faults = [429, 502, "drop", None, 503, None, 500, 408]
    assert contents(f"{server.url}/a.{suffix}") == CONTENTS
    assert server.waits[:3] == [0.5, 1, 2]


@every_kind
def test_a_download_goes_on_where_it_broke(suffix, server):
    server.most_bytes = 1500
    assert contents(f"{server.url}/a.{suffix}") == CONTENTS


@pytest.mark.parametrize("suffix", ["tar", "tar.gz"])
def test_a_tar_goes_on_without_ranges(suffix, server):
    server.serves_ranges, server.most_bytes = False, 9000
    server.faults = [None, lambda: setattr(server, "most_bytes", None)]
    assert contents(f"{server.url}/a.{suffix}") == CONTENTS and len(server.requests) == 2


def test_two_versions_of_a_file_are_never_spliced(server):
    server.most_bytes = 12_000
    server.faults = [None, lambda: server.files.update({"a.tar": server.files["a.tar"][::-1]})]
    assert "changed on the server" in contents(f"{server.url}/a.tar")[-1]


@every_kind
def test_an_outage_is_never_called_damage_and_is_waited_for_once(suffix, server):
    size = len(server.files[f"a.{suffix}"])
    server.lost = range(size // 3, size // 2)
    errors = [each.error for each in found(f"{server.url}/a.{suffix}") if each.error]
    assert 1 <= len(errors) <= 2 and all(
        each.startswith("could not be fetched") and is_retryable(each) for each in errors
    )
    assert server.waits == list(LONG_WAITS)


def test_a_servers_own_wait_is_kept_and_a_refusal_is_not_repeated(server):
    server.faults, server.retry_after = [429], "7"
    assert contents(f"{server.url}/a.tar") == CONTENTS
    assert contents(f"{server.url}/absent.tar") == ["could not be fetched: HTTP Error 404: Not Found"]
    server.faults, server.retry_after = [429], "86400"
    assert "429" in contents(f"{server.url}/a.tar")[0] and server.waits == [7]


def test_a_picture_is_fetched_again_and_never_in_part(server):
    server.faults = [502, "drop"]
    assert downloaded(f"{server.url}/a.png") == CONTENTS[0]
    server.most_bytes = 100
    with pytest.raises(ImageError, match="could not be fetched: the connection broke"):
        downloaded(f"{server.url}/a.png")


@pytest.mark.parametrize("kind", ["limit", "gateway", "lose"])
def test_the_hub_may_fail_each_kind_of_request(kind, hub):
    hub.faults = [Fault(pattern, kind, 2) for pattern in (r"/api/datasets/tester/set$", "/tree/", "/resolve/")]
    assert contents("tester/set") == [*CONTENTS * 2, CONTENTS[0], *CONTENTS * 3]
    assert not any(fault.times for fault in hub.faults)


def test_the_login_goes_to_the_hub_alone(hub, server):
    hub.repo.storage = server.url
    server.files["datasets/tester/set/resolve/main/a.png"] = CONTENTS[1]
    for address in (f"{hub.files_url}/a.tar", f"{hub.files_url}/a.zip", "hf://datasets/tester/set/a.parquet"):
        assert contents(address) == CONTENTS
    assert downloaded(f"{hub.files_url}/a.png") == CONTENTS[0]
    assert downloaded(f"{server.url}/datasets/tester/set/resolve/main/a.png") == CONTENTS[1]
    assert not any("Authorization" in headers for _, headers in server.requests)


def test_a_user_may_keep_the_login_back(hub, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
    assert "401" in contents(f"{hub.files_url}/a.tar")[0]


@pytest.mark.parametrize("name", ["image", "undeclared"])
@pytest.mark.parametrize("rows_in_a_group", [5, 40])
@pytest.mark.parametrize("on_the_hub", [False, True])
def test_a_table_is_downloaded_once_wherever_its_key_stands(name, rows_in_a_group, on_the_hub, server, hub):
    images = [CONTENTS[0] + np.random.default_rng(seed).bytes(150_000) for seed in range(40)]
    parquet.write_table(pa.table({name: images, "id": range(40)}), "b.parquet", row_group_size=rows_in_a_group)
    server.files["b.parquet"] = hub.repo.files["b.parquet"] = whole = Path("b.parquet").read_bytes()
    hub.repo.storage = server.url
    assert contents(f"{'hf://datasets/tester/set' if on_the_hub else server.url}/b.parquet") == images
    assert server.sent < 1.02 * len(whole)


def test_a_tables_images_are_not_downloaded_to_be_stepped_over(server):
    images = {str(seed): CONTENTS[0] + np.random.default_rng(seed).bytes(150_000) for seed in range(20)}
    server.files["b.parquet"] = Path(write_shard("b.parquet", images)).read_bytes()
    assert [each.key for each in find_sources([f"{server.url}/b.parquet"], Search())] == list(images)
    assert server.sent < 150_000
