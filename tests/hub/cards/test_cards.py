import html
import json
import re
from dataclasses import replace

import pytest
from huggingface_hub import DatasetCard, ModelCard
from markdown_it import MarkdownIt

import hf_ciqa
from hf_ciqa.hub.cards.dataset_cards import DESCRIPTIONS
from hf_ciqa.hub.cards.write import pages, write_card
from hf_ciqa.hub.saved_checkpoint import read_saved, shipped, weights_digest
from hf_ciqa.zoo.checkpoints import ZOO, ZOO_NAMES
from tests.support.datasets import write_miniatures
from tests.support.downloads import require_downloaded
from tests.support.marks import slow_except
from tests.support.models import METHODS
from tests.support.pages import CHECKOUT, run_snippets, write_photos

CARDS = CHECKOUT / "model_cards"


def card_of(folder):
    write_card(folder)
    return ModelCard.load(folder / "README.md")


def write_limits(folder, **kinds):
    names = ("score", "blurred", "compressed", "rating")
    pictures = {kind: [dict(zip(names, each, strict=True)) for each in rows] for kind, rows in kinds.items()}
    record = {"weights": weights_digest(folder), "blur_sigma": 2, "jpeg_quality": 10, "kinds": pictures}
    (folder / "limits.json").write_text(json.dumps({"format_version": 1, **record}))


def test_committed_cards_are_fresh():
    committed = {path.relative_to(CARDS).as_posix(): path.read_text("utf-8") for path in CARDS.rglob("*.md")}
    assert committed == pages(shipped()), "run `python -m hf_ciqa.hub.cards`"


@pytest.mark.parametrize("name", slow_except(ZOO_NAMES, "liqe-small"))
def test_a_shipped_card_is_whole_and_its_snippet_runs(name, tmp_path, monkeypatch):
    assert read_saved(ZOO / name).limits.get("cases"), "run benchmarks/limits.py"
    card = ModelCard.load(CARDS / f"{name}.md")
    assert card.data.eval_results and card.data.base_model and card.data.base_model_relation == "finetune"
    assert card.data.datasets is None and "pip install" in card.text
    assert "plot.png" in card.text and "## How it was made" in card.text and "**Commercial use.**" in card.text
    require_downloaded(name)
    write_photos(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert 1 <= run_snippets(card.text)["row"]["score"] <= 5


@pytest.mark.parametrize("name", DESCRIPTIONS)
def test_a_dataset_cards_snippet_runs(name, tmp_path, monkeypatch, capsys):
    write_miniatures(tmp_path / "data", [name])
    monkeypatch.chdir(tmp_path)
    card = DatasetCard.load(CARDS / "datasets" / f"{name}.md")
    assert (card.data.license, card.data.license_name) == ("other", f"{name}-terms") and "pip install" in card.text
    run_snippets(card.text)
    assert 1 <= float(capsys.readouterr().out) <= 5


@pytest.mark.parametrize("method", METHODS)
def test_a_bare_checkpoints_card_claims_nothing_and_its_snippet_runs(method, tiny_checkpoints, tmp_path, monkeypatch):
    for path in tiny_checkpoints[method].iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    card = card_of(tmp_path)
    assert (card.data.eval_results, card.data.license) == (None, "unknown")
    assert "No accuracy against people" in card.text and "![" not in card.text
    write_photos(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert run_snippets(card.text)["row"] == hf_ciqa.pipeline(tiny_checkpoints[method])("photo.jpg")


def test_the_text_gives_the_results_beside_the_papers(mine):
    text = card_of(mine).text
    assert "| LIVE release 2 | with ratings | 60 of 160 | 0.912 | 0.877 | 0.800 to 0.950 | 0.700 | 0.900 |" in text
    assert "| my \\| ratings | with ratings | 1 | – | – | – | – | – |" in text
    assert "sees at once | 2.3 |" in text and "visible faults | – |" in text
    assert "| LIVE release 2 | 50.0% of 58 images |" in text and "| gate | 0.610 |" in text
    assert "| 9,500 | Ahmed and Asif | its authors state no licence |" in text and "**Commercial use.**" in text
    assert "hf-ciqa learn --data 'my ratings.csv' --output mine" in text and "(plot.png)" in text


def test_metadata_is_read_back_by_the_hubs_own_class(mine):
    config = json.loads((mine / "config.json").read_text())
    config["training_splits"].append({"format_version": 1, "dataset": "tester/ratings"})
    (mine / "config.json").write_text(json.dumps(config))
    data = card_of(mine).data
    assert (data.library_name, data.license) == ("transformers", "apache-2.0")
    assert (data.base_model, data.base_model_relation) == (["timm/resnet18.a1_in1k"], "finetune")
    assert data.datasets == ["tester/ratings"]
    assert "arxiv:2102.09717" in data.tags
    figures = [(each.dataset_type, each.metric_type, each.metric_value) for each in data.eval_results]
    assert figures == [("live", "spearmanr", 0.8765), ("live", "pearsonr", 0.7)]


def test_a_recipes_computed_labels_are_not_passed_off_as_ratings(mine):
    weights = {"backbone": "resnet50.a1_in1k", "text": "/home/me/text"}
    settings = {"weights": weights, "datasets": {"ladders": {"synthetic": {"levels": 3}}, "live": {"synthetic": None}}}
    final = {"ladders": {"n": 736, "srcc": 0.99, "trained": "rated"}, "live": {"n": 60, "srcc": 0.9}}
    (mine / "results.json").write_text(json.dumps({"made_by": "recipe", "settings": settings, "final": final}))
    card = card_of(mine)
    assert "| ladders | 736 | 0.990 |" in card.text.partition("computed labels and not people's")[2]
    assert card.text.count("ladders") == 1 and [each.dataset_type for each in card.data.eval_results] == ["live"]
    assert card.data.base_model == ["timm/resnet50.a1_in1k"]


def test_a_users_names_are_plain_text(mine):
    name = "*a* _b_ ![c](http://example.org/c.png) <img src=x> `d`\n```\n# e | f"
    results = json.loads((mine / "results.json").read_text())
    figures = results["final"]["live"] | {"dataset": name, "note": "too few"}
    results |= {"base": name, "command": f"hf-ciqa learn --name '{name}'", "final": {name: figures}}
    (mine / "results.json").write_text(json.dumps(results | {"kept_epochs": {name: {"head": 0}}}))
    card = card_of(mine)
    page = MarkdownIt("commonmark").enable("table").render(card.text)
    assert not re.search("<em>|<img src=x|<img src=.http|<h1>e|<code>d", page)
    assert page.count(f"<td>{html.escape(' '.join(name.split()))}</td>") == 3
    assert card.data.eval_results[0].dataset_name.startswith(name)


def test_converted_weights_do_not_get_our_licence(mine):
    (mine / "results.json").write_text('{"format_version": 1, "made_by": "convert"}')
    card = card_of(mine)
    assert card.data.license == "unknown" and "terms are those of whoever trained them" in card.text


def test_limits_follow_from_the_scores(mine):
    write_limits(
        mine,
        Drawings=[(2.0, 2.5, 1.0, None), (4.4, 1.0, 1.0, None)],
        Night=[(3.0, 2.0, 2.0, 3.8), (3.0, 2.0, 2.0, 3.4)],
        Day=[(4.0, 2.0, 2.0, 4.1)],
    )
    text = card_of(mine).text
    assert "| Drawings | 2 | 3.2 (2.0 to 4.4) | unrated, undamaged | 1 of 2 | 2 of 2 |" in text
    assert "as low as 2.0, so a low score need not mean damage; blur did not always lower the score." in text
    assert "**Night:** scores lie 0.6 below people's ratings" in text and "**Day:**" not in text


def test_a_card_lists_the_hard_cases_that_it_misses(mine):
    common = {"picture": "2K photo", "pictures": 10, "measure": "mean fall"}
    cases = [
        common | {"change": "blur", "value": 0.4, "at_least": 1.0},
        common | {"change": "noise", "value": 1.0, "at_least": 1.0},
        common | {"change": "grey", "value": 0.303, "at_most": 0.3},
        common | {"change": "framed", "value": 0.1, "at_most": 0.3},
    ]
    (mine / "limits.json").write_text(json.dumps({"weights": weights_digest(mine), "cases": cases}))
    missed, _, every = card_of(mine).text.partition("<details>")
    assert "It meets 2 of 4 goals" in missed and "| blur | 10 | mean fall | 0.40 | at least 1 | **no** |" in missed
    assert "| grey | 10 | mean fall | 0.303 |" in missed and "| noise |" not in missed and "| framed |" not in missed
    assert "| noise | 10 | mean fall | 1.00 | at least 1 | yes |" in every


def test_limits_of_other_weights_are_not_shown(mine):
    write_limits(mine, Night=[(3.0, 2.0, 2.0, 3.8)])
    (mine / "model.safetensors").write_bytes(b"other weights")
    assert "were not tried with these weights" in card_of(mine).text


def test_dataset_cards_give_the_zoos_figures(mine):
    made = pages([replace(read_saved(mine), zoo_name="lwf-kg-r18")])
    assert "| 0.877 | by this project, on 60 of 160 test images |" in made["datasets/live.md"]
    assert "by this project" not in made["datasets/csiq.md"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("results.json", '{"format_version": 2}', "upgrade hf-ciqa"),
        ("results.json", "{", "not valid JSON"),
        ("config.json", "[]", "no JSON object"),
        ("config.json", '{"model_type": "bert"}', "'bert' is none of"),
    ],
)
def test_a_bad_file_is_named(mine, name, content, cause):
    (mine / name).write_text(content)
    with pytest.raises(hf_ciqa.InputError, match=f"{name}: .*{cause}"):
        write_card(mine)
