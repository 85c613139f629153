"""No route publishes a user's images, their names or their ratings unasked."""

import json
import shutil

import pytest
from typer.testing import CliRunner

import hf_ciqa
import hub_upload
from hf_ciqa.hub.cards.write import write_card
from tests.support.datasets import write_csv, write_image
from tests.support.hub_server import USER, Repo
from tests.support.recipes import run

SECRET = "confidential-xray"
STATE = "strategy.safetensors"
REPO = ("model", f"{USER}/model")


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """What a recipe leaves after replay on a user's table."""
    folder = tmp_path_factory.mktemp("replayed")
    rows = [[f"{SECRET}-{number}.png", 1 + number % 5] for number in range(40)]
    for number, (name, rating) in enumerate(rows):
        write_image(folder / name, rating / 5, number)
    write_csv(folder / "scans.csv", [["image", "mos"], *rows])
    changes = {"stream": ["scans"], "datasets.scans": {"source": str(folder / "scans.csv")}, "data.splits": None}
    run("lwf_kg/paper", folder, folder / "run", changes | {"strategy": "replay"}, plots=True)
    return folder / "run/model"


@pytest.fixture
def folder(replayed, tmp_path):
    return shutil.copytree(replayed, tmp_path / "model")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def secrets(folder):
    [record] = json.loads((folder / "config.json").read_text())["training_splits"]
    files = [(folder / name).read_bytes() for name in (STATE, "plot.png")]
    return [SECRET.encode(), record["samples"]["train"].split()[0].encode(), *files]


def leaks(hub, folder):
    sent = [*hub.blobs.values(), *(each for repo in hub.repos.values() for each in repo.files.values())]
    assert any(b"training_splits" in each and b"scans.csv" in each for each in sent), "no config went up"
    return [secret[:20] for secret in secrets(folder) if any(secret in each for each in sent)]


def upload(folder, *flags):
    result = CliRunner().invoke(hub_upload.app, [str(folder), "--namespace", USER, "--push", *flags])
    assert result.exit_code == 0, result.output
    return result


def test_upload_and_its_space_leave_them_out_and_say_so(hub, folder):
    for name in (f"{SECRET}-1.png", "features.safetensors", "model-memory.safetensors", "limits.json"):
        (folder / name).write_text(json.dumps({"name": SECRET}))
    before = contents(folder)
    said = upload(folder, "--space").stdout
    assert leaks(hub, folder) == [] and contents(folder) == before
    for part in (f"Left out: {STATE}", "Left out: plot.png", "of config.json", "features.safetensors", "--include-"):
        assert part in said
    assert b"plot.png" not in hub.repos[REPO].files["README.md"]
    assert hf_ciqa.pipeline(REPO[1]).model.config.tasks == ["scans"]


def test_the_flag_publishes_them_with_the_model_alone(hub, folder):
    assert f"Included, as asked: {STATE}" in upload(folder, "--space", "--include-training-data").stdout
    assert all(hub.repos[REPO].files[name] == (folder / name).read_bytes() for name in (STATE, "plot.png"))
    assert b'"samples"' in hub.repos[REPO].files["config.json"]
    assert not [name for name in hub.repos["space", f"{USER}/hf-ciqa"].files if name.endswith((STATE, "plot.png"))]


@pytest.mark.parametrize("addition", ["", "\nOur own words.\n"])
def test_results_and_the_card_lose_what_names_an_image(hub, folder, addition):
    results = json.loads((folder / "results.json").read_text())
    results |= {"command": f"hf-ciqa adapt --images {SECRET}.JPG", "skipped": [SECRET]}
    results["extras"]["rated_by_hand"] = {SECRET: 4}
    results["settings"]["start"] = f"{SECRET}.heic"
    (folder / "results.json").write_text(json.dumps(results))
    (folder / "README.md").unlink()
    write_card(folder)
    with (folder / "README.md").open("a") as card:
        card.write(addition)
    assert "Left out of results.json: skipped, extras.rated_by_hand." in upload(folder).stdout
    files = hub.repos[REPO].files
    assert leaks(hub, folder) == [] and json.loads(files["results.json"])["final"] == results["final"]
    assert files["README.md"].endswith(addition.encode()) and b"plot.png" not in files["README.md"]


def test_what_an_earlier_upload_exposed_is_removed_with_a_word_on_history(hub, folder):
    hub.repos[REPO] = Repo(False, {name: (folder / name).read_bytes() for name in (STATE, "plot.png")})
    hub.repos["space", f"{USER}/hf-ciqa"] = Repo(False, {f"checkpoints/model/{STATE}": (folder / STATE).read_bytes()})
    assert upload(folder, "--space").stderr.count("still in the repository's history") == 2
    assert leaks(hub, folder) == []


def test_a_plot_of_published_sets_goes_up(mine):
    results = json.loads((mine / "results.json").read_text())
    del results["final"]["my | ratings"]
    (mine / "results.json").write_text(json.dumps(results))
    assert "plot.png" in hf_ciqa.upload(mine, namespace=USER)[0]["files"]


@pytest.mark.parametrize("while_saving", [False, True])
@pytest.mark.parametrize("part", ["pipeline", "model", "config"])
def test_transformers_own_push_sends_none_and_forgets_none(hub, folder, replayed, part, while_saving):
    scorer = hf_ciqa.pipeline(replayed)
    pusher = {"pipeline": scorer, "model": scorer.model, "config": scorer.model.config}[part]
    if while_saving:
        pusher.save_pretrained(folder, push_to_hub=True, repo_id=REPO[1])
    else:
        pusher.push_to_hub(REPO[1])
    assert leaks(hub, replayed) == [] and secrets(folder) == secrets(replayed)
    assert "samples" in scorer.model.config.training_splits[0]
