"""Upload with the real client, against the stand-in."""

import logging
import random
import shutil
import traceback
from pathlib import Path

import datasets
import numpy as np
import pytest
from huggingface_hub import DatasetCard, ModelCard, RepoCard, constants, hf_hub_download
from safetensors.numpy import save
from typer.testing import CliRunner

import hf_ciqa
import hub_upload
from hf_ciqa.data.export import export_dataset
from hf_ciqa.hub.cards.write import write_card
from hf_ciqa.zoo.checkpoints import OFFLINE_NAMES
from tests.support.datasets import write_miniatures
from tests.support.hub_server import PART_SIZE, TOKEN, USER, Fault, Repo

MINE = ("model", f"{USER}/mine")


def run(*arguments, namespace=USER):
    return CliRunner().invoke(hub_upload.app, [*map(str, arguments), "--namespace", namespace])


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def push(source, **options):
    return [row["status"] for row in hf_ciqa.upload(source, namespace=USER, push=True, **options)]


@pytest.fixture
def exported(tmp_path):
    export_dataset(hf_ciqa.load_dataset("clive", write_miniatures(tmp_path / "data", ["clive"])), tmp_path / "clive")
    return tmp_path / "clive"


def test_the_zoo_that_needs_no_download_is_the_default(hub):
    rows = hf_ciqa.upload(namespace=USER)
    assert [(row["repo_id"], row["status"]) for row in rows] == [
        (f"{USER}/{name}", "planned") for name in OFFLINE_NAMES
    ]
    assert all({"plot.png", "results.json", "limits.json"} <= set(row["files"]) for row in rows)


def test_without_push_nothing_is_sent_or_changed(hub, mine, tmp_path):
    before = contents(mine)
    shown, staged = run(mine), run(mine, "--stage", tmp_path / "stage")
    assert (shown.exit_code, staged.exit_code) == (0, 0)
    assert "tester/mine: public model" in shown.stdout and "model.safetensors" in shown.stdout
    assert hub.requests == [] and contents(mine) == before
    assert contents(tmp_path / "stage/mine")["model.safetensors"] == before["model.safetensors"]


def test_one_commit_holds_what_was_staged_and_a_second_run_changes_nothing(hub, mine, tmp_path):
    assert push(mine, stage=tmp_path / "stage") == ["pushed"]
    repo, staged = hub.repos[MINE], contents(tmp_path / "stage/mine")
    assert repo.commits == [sorted(staged)] and staged.items() <= repo.files.items() and not repo.private
    assert staged["model.safetensors"] in hub.blobs.values()
    hub.requests.clear()
    assert push(mine, stage=tmp_path / "stage") == ["unchanged"]
    assert len(repo.commits) == 1 and not [request for request in hub.requests if request.startswith("PUT")]


def test_a_later_upload_removes_only_our_own_old_files(hub, mine):
    push(mine, include_training_data=True)
    hub.repos[MINE].files["notes.txt"] = b"added on the Hub"
    (mine / "plot.png").unlink()
    assert push(mine) == ["pushed"]
    assert hub.repos[MINE].commits[1] == ["README.md", "plot.png"]
    assert "notes.txt" in hub.repos[MINE].files and "plot.png" not in hub.repos[MINE].files


def test_a_large_file_arrives_whole_though_a_part_is_dropped(hub, mine):
    large = save({"weight": np.frombuffer(random.Random(0).randbytes(3 * PART_SIZE), np.uint8)})
    (mine / "model.safetensors").write_bytes(large)
    hub.faults = [Fault(r"PUT /lfs/\w+/2", "drop")]
    push(mine)
    assert hub.faults[0].times == 0 and len(hub.parts) == 4
    assert Path(hf_hub_download(MINE[1], "model.safetensors")).read_bytes() == large


def test_a_users_other_files_stay_at_home(mine, capsys):
    (mine / "ratings.csv").write_text("private")
    (mine / ".env").write_text("private")
    [row] = hf_ciqa.upload(mine, namespace=USER)
    assert not {"ratings.csv", ".env"} & set(row["files"])
    assert "Left out: .env, ratings.csv." in capsys.readouterr().out


@pytest.mark.parametrize(("addition", "title"), [("", "# renamed"), ("\nOur own words.\n", "# LwF-KG image")])
def test_the_card_points_at_the_hub_and_keeps_its_owners_edits(mine, tmp_path, addition, title):
    write_card(mine)
    with (mine / "README.md").open("a") as card:
        card.write(addition)
    hf_ciqa.upload(mine, namespace=USER, name="renamed", stage=tmp_path)
    text = ModelCard.load(tmp_path / "renamed/README.md").text
    assert 'model="tester/renamed"' in text and 'pipeline(".")' not in text
    assert title in text and text.endswith(addition)
    hf_ciqa.upload(tmp_path / "renamed", namespace="others", stage=tmp_path / "again")
    assert ModelCard.load(tmp_path / "again/renamed/README.md").text == text.replace("tester/", "others/")


def test_the_metadata_of_an_earlier_release_is_corrected_on_its_way_up(mine, exported, tmp_path):
    words = "\n# Ours\n\nlicense: other\n"
    listed = "base_model: [a/b, c/d]\ndatasets: [biq2021, live, my-ratings.csv, imagenet-1k]"
    (mine / "README.md").write_text(f"---\n{listed}\n---\n{words}")
    expected = {"license": "other", "license_name": "clive-terms"}
    assert expected.items() <= DatasetCard.load(exported / "README.md").data.to_dict().items()
    (exported / "README.md").write_text(f"---\nlicense: other\n---\n{words}")
    hf_ciqa.upload([mine, exported], namespace=USER, stage=tmp_path / "stage")
    model, dataset = (RepoCard.load(tmp_path / "stage" / name / "README.md") for name in ("mine", "clive"))
    assert (model.data.base_model_relation, model.data.datasets) == ("finetune", ["imagenet-1k"])
    assert (dataset.data.to_dict(), model.text, dataset.text) == (expected, words, words)


def test_a_handler_that_its_owner_wrote_on_the_hub_is_kept(hub, mine, capsys):
    push(mine)
    files = hub.repos[MINE].files
    ours = files["requirements.txt"]
    files |= {"handler.py": b"# my own", "requirements.txt": ours.replace(b"torch>=", b"torch<")}
    assert push(mine) == ["pushed"]
    assert (hub.repos[MINE].files["handler.py"], hub.repos[MINE].files["requirements.txt"]) == (b"# my own", ours)
    assert "kept the handler.py that is there" in capsys.readouterr().err


def test_staging_overwrites_nothing(mine, tmp_path):
    before = contents(mine)
    result = run(mine, "--stage", tmp_path)
    assert result.exit_code == 2 and "never overwritten" in result.stderr and contents(mine) == before


def test_a_dataset_goes_up_private_after_its_terms(hub, exported, tmp_path):
    result = run(exported, "--push", "--stage", tmp_path / "stage")
    assert result.stdout.index("Terms of LIVE Challenge (CLIVE): any use") < result.stdout.index("pushed: ")
    repo = hub.repos["dataset", "tester/clive"]
    assert repo.private and contents(exported).items() <= repo.files.items() and len(repo.commits) == 1
    staged = datasets.load_dataset(str(tmp_path / "stage/clive"), cache_dir=str(tmp_path / "cache"))
    assert staged.num_rows == hf_ciqa.load_dataset("clive", tmp_path / "data").num_rows


def test_old_shards_do_not_double_a_dataset(hub, exported):
    push(exported, private=False)
    shard = next(exported.glob("data/test-*"))
    shard.rename(shard.with_name("test-00000-of-00002.parquet"))
    push(exported, private=False)
    repo = hub.repos["dataset", "tester/clive"]
    assert [name for name in repo.files if "test-" in name] == ["data/test-00000-of-00002.parquet"]
    assert not repo.private


def test_nothing_private_goes_into_a_public_repository(hub, mine, exported):
    hub.repos["dataset", "tester/clive"] = Repo(private=False)
    with pytest.raises(hf_ciqa.InputError, match="tester/clive: is already public"):
        push([mine, exported])
    assert not hub.blobs and list(hub.repos) == [("dataset", "tester/clive")]


def test_a_private_repository_stays_private(hub, mine):
    assert run(mine, "--push", "--private").exit_code == 0
    assert "stays so" in run(mine, "--push").stderr and hub.repos[MINE].private


@pytest.mark.parametrize(
    ("token", "namespace", "cause"),
    [("hf_refused_secret", USER, "refused the token"), (TOKEN, "others", "may not write"), ("", USER, "no Hub token")],
)
def test_a_refused_token_is_one_line_and_never_shown(hub, mine, monkeypatch, caplog, token, namespace, cause):
    monkeypatch.setenv("HF_TOKEN", token)
    caplog.set_level(logging.DEBUG)
    result = run(mine, "--push", namespace=namespace)
    assert result.exit_code == 2 and cause in result.stderr and result.stderr.count("\n") == 1 and not hub.repos
    with pytest.raises(hf_ciqa.InputError) as raised:
        hf_ciqa.upload(mine, namespace=namespace, push=True)
    assert (token or TOKEN) not in result.output + caplog.text + "".join(traceback.format_exception(raised.value))


def test_the_token_of_a_stored_login_is_used(hub, mine, monkeypatch, tmp_path):
    monkeypatch.delenv("HF_TOKEN")
    (tmp_path / "hf-home").mkdir(exist_ok=True)
    (tmp_path / "hf-home/token").write_text(TOKEN)
    result = run(mine, "--push")
    assert f"pushed: {hub.url}/tester/mine" in result.stdout and TOKEN not in result.output


@pytest.mark.parametrize("kind", ["limit", "gateway", "drop", "lose"])
@pytest.mark.parametrize("route", ["whoami", "repos/create", "validate-yaml", "/commit/"])
def test_passing_trouble_still_ends_in_one_commit(hub, mine, waits, route, kind):
    hub.faults = [Fault(route, kind, times=1, seconds=41)]
    assert push(mine) == ["pushed"]
    assert len(hub.repos[MINE].commits) == 1 and waits == [42 if kind == "limit" else 1]


def test_lasting_trouble_leaves_no_half_commit_and_the_next_run_goes_on(hub, mine, waits):
    hub.faults = [Fault("/commit/", "drop", times=5)]
    result = run(mine, "--push")
    assert result.exit_code == 1 and "run it again later" in result.stderr
    assert waits == [1, 2, 4, 8] and hub.repos[MINE].commits == []
    hub.requests.clear()
    assert push(mine) == ["pushed"] and not [request for request in hub.requests if request.startswith("PUT")]


def test_a_long_rate_limit_is_not_sat_out(hub, mine, waits):
    hub.faults = [Fault("/commit/", "limit", seconds=3600)]
    with pytest.raises(ConnectionError, match="limiting requests"):
        push(mine)
    assert waits == []


def test_offline_mode_is_named(hub, mine, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(hf_ciqa.InputError, match="HF_HUB_OFFLINE"):
        push(mine)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["gone"], "gone: no such folder"),
        (["mine", "."], "neither a checkpoint"),
        (["mine", "--name", "my model"], "not a Hub id"),
        (["mine", "--name", "../up"], "not a Hub id"),
        (["mine", "mine"], "2 repositories would have this name"),
        (["mine", "cut", "--name", "x"], "a name fits one source"),
        (["mine", "cut"], "model.safetensors: truncated"),
    ],
)
def test_bad_input_stops_everything_before_it_starts(hub, mine, monkeypatch, arguments, cause):
    monkeypatch.chdir(mine.parent)
    weights = shutil.copytree(mine, mine.parent / "cut") / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:-10])
    result = run(*arguments, "--push", "--stage", "stage")
    assert result.exit_code == 2 and cause in result.stderr and result.stderr.count("\n") == 1
    assert hub.requests == [] and not (mine.parent / "stage").exists()


def test_the_space_goes_up_with_its_checkpoints(hub, mine):
    assert push(mine, space=True) == ["pushed", "pushed"]
    files = hub.repos["space", "tester/hf-ciqa"].files
    assert files["checkpoints/mine/model.safetensors"] == (mine / "model.safetensors").read_bytes()
    assert b"sdk: gradio" in files["README.md"] and b"transformers>=" in files["requirements.txt"]
    assert b"pytest" not in files["requirements.txt"] and not [
        name for name in files if ("zoo/" in name and not name.endswith(".py")) or ".pyc" in name
    ]
    assert push(mine, space=True) == ["unchanged", "unchanged"]


def test_a_space_that_needs_payment_is_explained_and_the_model_stays(hub, mine, waits):
    hub.unpaid = {"space"}
    result = run(mine, "--push", "--space")
    assert result.exit_code == 2 and waits == [] and list(hub.repos) == [MINE] and len(hub.repos[MINE].commits) == 1
    error = result.stderr.splitlines()[-1]
    assert "(402)" in error and "paid plan" in error and error.endswith("already uploaded, and kept: tester/mine")
    hub.unpaid = set()
    assert push(mine, space=True) == ["unchanged", "pushed"]


def test_a_model_that_needs_payment_is_not_taken_for_a_space(hub, mine):
    hub.unpaid = {"model"}
    with pytest.raises(hf_ciqa.InputError, match=r"tester/mine: .*\(402\).* billing settings$"):
        push(mine)
