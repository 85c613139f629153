import base64
import io
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from itertools import count, islice
from urllib.parse import quote

import datasets
import numpy as np
import pandas as pd
import pytest
import torch
import transformers
from PIL import ExifTags, Image
from torch.utils.data import DataLoader, TensorDataset
from transformers.pipelines.pt_utils import KeyDataset

import hf_ciqa
from hf_ciqa.models.image_batches import in_batches
from hf_ciqa.models.image_preparation import PreparedImage
from hf_ciqa.models.image_processing_quality import Views
from tests.support.models import METHODS, photo
from tests.support.scoring import write_photos

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def scorer(tiny_checkpoints):
    return hf_ciqa.pipeline(tiny_checkpoints["liqe"])


def scores(rows):
    return [row["score"] for row in rows]


def by_hand(scorer, images):
    with torch.no_grad():
        expected = [scorer.model(**scorer.image_processor(images=image)).scores.item() for image in images]
    return pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_any_mix_of_sizes_scores_as_each_does_alone(method, tiny_checkpoints):
    scorer = hf_ciqa.pipeline(tiny_checkpoints[method])
    sizes = [(1, 1), (300, 224), (30_000, 40), (1, 30_000), (223, 500), (40, 33)]
    images = [photo(*size, seed) for seed, size in enumerate(sizes)]
    rows = scorer(images)
    assert scores(rows) == by_hand(scorer, images)
    assert [(row["width"], row["height"]) for row in rows] == sizes
    assert [row["warning"] is None for row in rows] == [False, True, False, False, False, False]


def test_transformers_builds_the_same_pipeline(scorer, tiny_checkpoints):
    theirs = transformers.pipeline("image-quality-assessment", model=str(tiny_checkpoints["liqe"]))
    assert isinstance(scorer, transformers.Pipeline)
    assert scores([theirs(photo())]) == by_hand(scorer, [photo()])


def test_a_saved_pipeline_loads_without_remote_code(scorer, tmp_path):
    scorer.save_pretrained(tmp_path)
    for again in (hf_ciqa.pipeline(tmp_path), transformers.pipeline(scorer.task, model=str(tmp_path))):
        assert scores([again(photo())]) == by_hand(scorer, [photo()])


def test_every_kind_of_collection(scorer, tmp_path):
    paths = write_photos(tmp_path, 3)
    table = datasets.Dataset.from_dict({"image": paths}).cast_column("image", datasets.Image())
    undecoded = table.cast_column("image", datasets.Image(decode=False))
    expected = by_hand(scorer, paths)
    for images in (tuple(paths), iter(paths), np.array(paths), pd.Series(paths), table["image"], undecoded["image"]):
        assert scores(scorer(images)) == expected
    assert scores(scorer(KeyDataset(table, "image"))) == expected
    stacked = np.stack([np.asarray(photo(seed=seed)) for seed in range(3)])
    assert scores(scorer(torch.tensor(stacked).permute(0, 3, 1, 2) / 255)) == by_hand(scorer, stacked)
    assert scorer([]) == []


def test_batches_and_loaders_give_a_row_for_each_image(scorer, tmp_path):
    images = [photo(seed=seed) for seed in range(5)]
    tensors, labels = torch.tensor(np.stack(images)).permute(0, 3, 1, 2) / 255, torch.arange(5)
    records = [{"label": 1, "image": tensor} for tensor in tensors]
    expected = by_hand(scorer, images)
    for given in (
        list(tensors.split(1)),
        iter(tensors.split(2)),
        [each.numpy() for each in tensors.split(1)],
        TensorDataset(tensors, labels),
        records,
        DataLoader(images, batch_size=2, collate_fn=list),
        *(
            DataLoader(dataset, batch_size=size)
            for dataset in (tensors, list(tensors.split(1)), TensorDataset(tensors, labels), records)
            for size in (None, 1, 3)
        ),
        DataLoader(TensorDataset(tensors, tensors.flip(0)), batch_size=2),
    ):
        assert scores(scorer(given)) == expected
    assert len(scorer.image_processor(list(tensors.split(1)))["pixel_values"]) == 5
    assert scores(scorer(DataLoader(tensors[:, 0], batch_size=3))) == by_hand(scorer, list(tensors[:, 0]))
    paths = write_photos(tmp_path, 3)
    for dataset in (paths, [(path, "label") for path in paths]):
        assert scores(scorer(DataLoader(dataset, batch_size=2))) == by_hand(scorer, paths)


def test_a_mapping_counts_as_what_it_holds(scorer, tmp_path):
    images = [photo(seed=seed) for seed in range(3)]
    batch, paths = torch.tensor(np.stack(images)).permute(0, 3, 1, 2) / 255, write_photos(tmp_path, 3)
    for held in (batch, images, [images[0], batch[1], np.asarray(images[2])]):
        assert scores(scorer({"image": held, "label": [0, 1, 2]})) == by_hand(scorer, images)
    assert scores(scorer({"path": paths})) == by_hand(scorer, paths)
    for record in ({"image": images[0]}, {"img": batch[0], "path": "gone.jpg"}):
        assert scores([scorer(record)]) == by_hand(scorer, images[:1])
    assert len(scorer.image_processor({"image": batch})["pixel_values"]) == 3


@pytest.mark.parametrize("batched", [False, True])
def test_it_maps_a_dataset_whose_first_warning_and_first_score_come_late(scorer, tmp_path, batched):
    photo(300, 300).save(large := tmp_path / "large.png")
    [small] = write_photos(tmp_path, 1)
    files = [str(tmp_path / "absent.png")] * 2 + [str(large)] * 2 + [small]
    table = datasets.Dataset.from_dict({"image": files, "label": range(5)})
    mapped = table.map(scorer, batched=batched, batch_size=2, writer_batch_size=2)
    assert list(mapped["score"])[2:] == by_hand(scorer, files[2:])
    assert [row["error"] is not None for row in mapped] == [True, True, False, False, False]
    assert [row["warning"] is not None for row in mapped] == [False, False, False, False, True]
    assert (mapped[4]["label"], mapped[4]["scene"], mapped[0]["scene"]) == (4, scorer(small)["scene"], None)
    decoded = table.select([2, 4]).cast_column("image", datasets.Image())
    assert list(decoded.map(scorer, batched=batched)["score"]) == by_hand(scorer, [large, small])


def test_base64_and_data_uris_score_as_their_file(scorer):
    for picture, form in ((photo(), "PNG"), (photo(2, 2), "PNG"), (photo(), "JPEG"), (photo(8, 8), "WEBP")):
        picture.save(file := io.BytesIO(), form)
        content = file.getvalue()
        text = base64.b64encode(content).decode()
        spellings = [text, base64.encodebytes(content).decode(), base64.urlsafe_b64encode(content).decode().rstrip("=")]
        spellings += [f"data:image/{form.lower()};base64,{text}", f"DATA:;charset=utf-8;base64,{text}"]
        spellings += [f"data:image/png,{quote(content)}", f"data:image/png;base64,{quote(text)}"]
        assert scores(scorer(spellings)) == by_hand(scorer, [content] * len(spellings))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("photos/2024/holiday/absent00", "photos/2024/holiday/absent00: cannot be read"),
        ("data:image/png;base64,no*base64", "not valid base64"),
        ("data:image/png;base64,", "empty file"),
        ("QUJD" * 2000, "not an image"),
    ],
    ids=["missing file", "damaged", "empty", "no image"],
)
def test_text_that_holds_no_image_gets_a_short_cause(scorer, text, cause):
    with pytest.raises(hf_ciqa.InputError, match=cause) as caught:
        scorer(text)
    assert len(str(caught.value)) < 120
    assert scorer([text])[0]["error"]


def test_transformers_pipeline_needs_no_model():
    expected = hf_ciqa.pipeline(device="cpu")(photo())["score"]
    assert transformers.pipeline("image-quality-assessment", device="cpu")(photo())["score"] == expected


def test_a_streamed_dataset_is_mapped(scorer, tmp_path):
    paths = write_photos(tmp_path, 5)
    stream = datasets.load_dataset("imagefolder", data_dir=str(tmp_path), split="train", streaming=True)
    stream = stream.cast_column("image", datasets.Image(decode=False))
    mapped = stream.map(lambda batch: {"quality": scores(scorer(batch["image"]))}, batched=True, batch_size=2)
    assert [row["quality"] for row in mapped] == by_hand(scorer, paths)
    assert scores(stream.map(scorer)) == by_hand(scorer, paths)


def test_a_bad_image_raises_alone_and_gets_a_row_among_others(scorer):
    with pytest.raises(hf_ciqa.InputError, match=r"absent\.jpg: cannot be read"):
        scorer("absent.jpg")
    with pytest.raises(hf_ciqa.InputError, match="empty file"):
        scorer([photo(), b""], errors="raise")
    first, bad, last = scorer([photo(seed=1), b"", photo(seed=2)])
    assert (bad["score"], bad["error"]) == (None, "empty file")
    assert scores([first, last]) == by_hand(scorer, [photo(seed=1), photo(seed=2)])


def test_parameters_hold_for_the_pipeline_or_one_call(tiny_checkpoints, scorer):
    adapted = hf_ciqa.pipeline(tiny_checkpoints["sfuda"], domain="second")
    assert [adapted(photo(), domain="source")["domain"], adapted(photo())["domain"]] == ["source", "second"]
    with pytest.raises(hf_ciqa.InputError, match="no domains"):
        scorer(photo(), domain="second")
    with pytest.raises(TypeError, match="max_pixel"):
        scorer(photo(), max_pixel=1)


def test_fast_jpeg_is_only_on_request_and_keeps_the_true_size(scorer):
    file = io.BytesIO()
    photo(640, 480).save(file, "JPEG")
    exact, fast = scorer(file.getvalue()), scorer(file.getvalue(), fast_jpeg=True)
    assert [exact["score"]] == by_hand(scorer, [Image.open(file)])
    assert 0 < abs(fast["score"] - exact["score"]) < 0.1
    assert (fast["width"], fast["height"]) == (640, 480)


def test_a_huge_turned_photo_scores_as_its_upright_copy(scorer):
    upright, file, exif = photo(400, 660).resize((4000, 6600), Image.Resampling.NEAREST), io.BytesIO(), Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    upright.transpose(Image.Transpose.ROTATE_90).save(file, "PNG", exif=exif, compress_level=0)
    row = scorer(file.getvalue())
    assert (row["width"], row["height"]) == (4000, 6600)
    assert row["score"] == pytest.approx(scorer(upright)["score"], abs=0.005)


def test_a_generator_is_read_lazily_and_may_reuse_its_buffer(scorer):
    def frames():
        buffer = np.zeros((64, 96, 3), np.uint8)
        for seed in count():
            buffer[:] = photo(seed=seed)
            yield buffer

    assert scores(islice(scorer(frames(), batch_size=2), 5)) == by_hand(scorer, [photo(seed=n) for n in range(5)])


def test_threads_share_one_scorer(tiny_checkpoints, tmp_path):
    scorer, paths = hf_ciqa.pipeline(tiny_checkpoints["sfuda"]), write_photos(tmp_path, 8)
    calls = [(path, domain) for path in paths for domain in ("source", "second")]
    expected = [scorer(path, domain=domain) for path, domain in calls]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda call: scorer(call[0], domain=call[1]), calls)) == expected


def test_only_a_url_given_as_such_is_fetched(scorer, tmp_path):
    [path], asked = write_photos(tmp_path, 1), []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        good, absent, in_a_dataset = scorer([url + "000.png", url + "absent.png", {"path": url + "dataset.png"}])
        with pytest.raises(hf_ciqa.InputError, match="URL"):
            scorer.image_processor(images=url + "processor.png")
        server.shutdown()
    assert [good["score"]] == by_hand(scorer, [path])
    assert "404" in absent["error"] and "URL" in in_a_dataset["error"]
    assert sorted(asked) == ["/000.png", "/absent.png"]


def test_images_share_a_batch_until_padding_would_fill_memory():
    shapes = {"small": (1, 3, 64, 64), "panorama": (1, 3, 512, 8192)}
    names = ["small"] * 3 + ["panorama"] + ["small"] * 2
    images = (PreparedImage(Views(torch.empty(shapes[name], device="meta"))) for name in names)
    batches = in_batches(images, 64, 32 * 224 * 224)
    assert [len(batch) for batch in batches] == [3, 1, 2]
