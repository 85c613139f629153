import pytest

from hf_ciqa import InputError, load_dataset
from hf_ciqa.training.config.parsing import arguments_for, parse_overrides, read_settings
from hf_ciqa.training.config.schema import PhaseSettings, Settings
from hf_ciqa.training.engine.optimisers import rate_factor
from hf_ciqa.training.engine.stream import new_processor
from hf_ciqa.training.recipe import variants_of
from hf_ciqa.training.reports.results import without_folders
from tests.support.recipes import RECIPES, run


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stratgy": "ewc"}, "did you mean 'strategy'"),
        ({"phases.network.lerning_rate": 1}, "did you mean 'learning_rate'"),
        ({"phases.netwrk.epochs": 1}, "did you mean 'network'"),
        ({"phases.network.later.epoch": 1}, "did you mean 'epochs'"),
        ({"model.gate_temprature": 1}, "did you mean 'gate_temperature'"),
        ({"processor.cropsize": 1}, "did you mean 'crop_size'"),
        ({"method.head_strt": "ridge"}, "did you mean 'head_start'"),
        ({"method.head_start": "rigde"}, "did you mean 'ridge'"),
        ({"options.ewc.wieght": 1}, "did you mean 'weight'"),
        ({"strategy": "icrl"}, "did you mean 'icarl'"),
        ({"readouts": ["oracel"]}, "did you mean 'oracle'"),
        ({"stream": ["koniq"]}, "did you mean 'koniq10k'"),
        ({"datasets.cliv.share": 1}, "did you mean 'clive'"),
        ({"stream": ["live", "live"]}, "names live twice"),
        ({"phases.network.epochs": "many"}, "phases.network.epochs"),
        ({"phases.network.batch_size": 0}, "at least 1"),
        ({"model.gate": "mode"}, "model.gate is 'mode'"),
        ({"model.num_centroids": "many"}, "num_centroids"),
        ({"model.gate_temperature": "64.0"}, "gate_temperature is '64.0'"),
        ({"processor.max_crops": "many"}, "processor: max_crops"),
        ({"datasets.live.table.lower_is_better": "maybe"}, "datasets.live.table: lower_is_better"),
        ({"strategy": "adapt"}, "only with sfuda"),
    ],
)
def test_a_slip_is_named_before_anything_is_written(root, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        run("lwf_kg/paper", root, tmp_path / "run", changes)
    assert not (tmp_path / "run").exists()


def test_overrides_take_three_forms_and_outrank_a_variant():
    overrides = parse_overrides(["--seed", "3", "--phases.network.learning_rate=1e-3", "options.icarl.version=1"])
    settings = variants_of(read_settings(RECIPES / "lwf_kg/baselines.yaml"), overrides)["icarl-v2"]
    assert (settings.seed, settings.phases["network"].learning_rate, settings.phases["network"].epochs) == (3, 1e-3, 6)
    assert (settings.options["icarl"]["version"], settings.model["readout"]) == (1, "blend")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "a.yaml").write_bytes("stream: [café]\r\nphases: {network: {learning_rate: 1e-3}}\r\n".encode(encoding))
    settings = read_settings(tmp_path / "a.yaml")
    assert (settings.stream, settings.phases["network"].learning_rate) == (["café"], 0.001)


def test_a_file_copied_from_a_page_reads_the_same(tmp_path):
    text = "start: my\xa0model\nstream: [a, b]  # two\nphases:\n  network:\n    frozen:\n      - head \n"
    (tmp_path / "a.yaml").write_bytes(text.encode())
    (tmp_path / "b.yaml").write_bytes(f"```yaml\r\n{text}```\r\n".replace(" ", "\xa0").encode())
    assert read_settings(tmp_path / "b.yaml") == read_settings(tmp_path / "a.yaml")
    assert read_settings(tmp_path / "b.yaml").start == "my\xa0model"


def test_a_precision_of_no_needs_no_quotes(tmp_path):
    (tmp_path / "a.yaml").write_text("precision: no\nvariants: {a: {precision: bf16}}")
    settings = read_settings(tmp_path / "a.yaml")
    assert settings.precision == variants_of(settings, parse_overrides(["precision=no"]))["a"].precision == "no"


def test_arguments_in_quotes_keep_their_meaning():
    table = {"lower_is_better": "false", "sheet": "1"}
    assert arguments_for(load_dataset, table, "table") == {"lower_is_better": False, "sheet": "1"}
    processor = new_processor(Settings(processor={"crop_size": "32", "max_shorter_side": None}))
    assert (processor.crop_size, processor.max_shorter_side) == (32, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must hold settings"),
        ("seed: 1\n\tstream: [", "line 2"),
        ("seed: 1\nseed: 2", "duplicate"),
        ("extends: a.yaml", "extends itself"),
        ("stream: live", "stream"),
        ("phases: 3", "phases"),
        ("data:\n\troot: x", "line 2.*indent with spaces"),
        ("seed: 1\nhalf:true\n\n# note\nrepeats: 2", "line 2.*a colon and a space"),
        ('start: "C:\\data"', "line 1.*use single ones"),
        ("seed: 1\n---\nseed: 2", "line 2.*second document"),
        ("strategy:", "strategy: has no value"),
        ("phases:\n  network:", "phases.network: has no value"),
        ("extends: gone.yaml", "extends gone.yaml, which is no file"),
        ("phases: {network: {betas: [0,9, 0,999]}}", "betas: must be two numbers"),
        ("phases: {network: {dropout: 30}}", "dropout: must be below 1"),
    ],
)
def test_a_bad_file_gets_one_line_with_its_name(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"^\S*a\.yaml.*{message}[^\n]*$"):
        read_settings(tmp_path / "a.yaml")


def test_the_cosine_schedule_swings_as_the_liqe_authors_does():
    factors = [rate_factor(PhaseSettings(schedule="cosine", period=5), epoch, 1) for epoch in range(10)]
    assert factors == pytest.approx([1, 0.905, 0.655, 0.345, 0.095, 0.095, 0.345, 0.655, 0.905, 1], abs=1e-3)


def test_published_settings_name_no_folder():
    given = [
        "/home/me/my data/r.csv",
        "C:\\me\\r.csv",
        "--splits /a/b/splits",
        "me/model",
        "80/10/10",
        "https://a.b/c/d",
    ]
    assert without_folders(given) == ["r.csv", "r.csv", "--splits splits", *given[3:]]
