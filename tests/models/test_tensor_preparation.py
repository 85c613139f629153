"""On an accelerator, every source gets the row that it gets on the CPU."""

import io
from unittest import mock

import numpy as np
import pytest
import torch
import torchvision.io
from PIL import ExifTags, Image, ImageCms

import hf_ciqa
from hf_ciqa import InputError
from hf_ciqa.models import image_preparation, image_stream, retries, tensor_preparation
from hf_ciqa.models.image_batches import scored_images
from tests.support.devices import STAND_IN, stand_in_accelerator
from tests.support.image_files import encoded, linear_profile
from tests.support.models import KINDS, photo, tiny_model, tiny_processor_for

# torchvision announces that TorchCodec will succeed its decoders.
pytestmark = pytest.mark.filterwarnings("ignore:The image decoding:DeprecationWarning")
KIND = "liqe_dino"


def jpeg(seed=0, size=(96, 64), **options):
    return encoded(photo(*size, seed), "JPEG", quality=90, **options)


def turned_jpeg(orientation):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    return jpeg(orientation, exif=exif)


def pixels_of(image):
    return torch.from_numpy(np.array(image)).permute(2, 0, 1)


def overwritten(content):
    middle = len(content) * 2 // 3
    return content[:middle] + bytes(200) + content[middle + 200 :]


SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
STATIC = Image.fromarray(np.random.default_rng(0).integers(0, 256, (256, 256, 3), np.uint8))
FOR_NVJPEG = [
    *map(turned_jpeg, range(1, 9)),
    *(jpeg(subsampling=each, size=(71, 130)) for each in ("4:4:4", "4:2:2")),
    jpeg(icc_profile=SRGB),
    encoded(Image.new("RGB", (240, 230), "teal"), "JPEG"),
]
FOR_THE_HOST = [
    jpeg(progressive=True),
    jpeg(icc_profile=linear_profile(3)),
    jpeg(icc_profile=b"damaged"),
    jpeg(keep_rgb=True),
    jpeg(size=(40, 30)),
    jpeg()[:-2],
    jpeg()[:1500],
    overwritten(jpeg(size=(384, 256))),
    encoded(photo().convert("CMYK"), "JPEG"),
    encoded(photo().convert("L"), "JPEG"),
    encoded(photo(), "MPO", save_all=True, append_images=[photo(seed=1)]),
    encoded(photo().convert("RGBA"), "PNG"),
    encoded(photo(), "GIF", save_all=True, append_images=[photo(seed=1)]),
    encoded(STATIC, "PNG"),
    b"no picture",
    "absent.jpg",
    photo(seed=3),
    np.array(photo(seed=4)),
    pixels_of(photo(seed=5)),
    pixels_of(photo(seed=6)).permute(1, 2, 0) / 255,
    pixels_of(photo(seed=7))[:1].half() / 255,
    pixels_of(photo()) / 127.5 - 1,
    pixels_of(photo()).short(),
]
MIXED = [each for pair in zip(FOR_NVJPEG * 2, FOR_THE_HOST, strict=False) for each in pair]


def rows_on(device, sources, kind=KIND, batch_size=None, **decoding):
    model, decoding = tiny_model(kind).to(device), image_preparation.Decoding(**decoding)
    return [row for _, row in scored_images(model, tiny_processor_for(kind), sources, decoding, batch_size)]


def assert_same_rows(found, wanted, tolerance=2e-3):
    exact = ("width", "height", "warning", "error")
    assert [[row[name] for name in exact] for row in found] == [[row[name] for name in exact] for row in wanted]
    assert [row["score"] for row in found] == pytest.approx([row["score"] for row in wanted], abs=tolerance)


@pytest.fixture
def nvjpeg(accelerator, monkeypatch):
    """The lists of files that reach the device's decoder. On the stand-in, torchvision's libjpeg is that decoder."""
    calls, decode = [], torchvision.io.decode_jpeg

    def noted(files, mode, device):
        calls.append([each.numpy().tobytes() for each in files])
        return [each.to(device) for each in decode(files, mode, device=device)]

    monkeypatch.setattr(torchvision.io, "decode_jpeg", noted)
    if accelerator == STAND_IN:
        monkeypatch.setattr(image_stream, "check_decoder", mock.Mock())
    return calls


@pytest.mark.parametrize("kind", KINDS)
def test_a_mixed_folder_gives_the_rows_of_the_cpu(accelerator, kind, caplog):
    wanted = rows_on("cpu", MIXED, kind)
    assert_same_rows(rows_on(accelerator, MIXED, kind, batch_size=20), wanted)
    assert "could not prepare" not in caplog.text
    said = " ".join(f"{row['warning']} {row['error']}" for row in wanted)
    assert all(each in said for each in ("blank", "static", "corrupt", "colour", "animation", "truncated", "range"))


@pytest.mark.parametrize("settings", [{"fast_jpeg": True}, {"max_pixels": 7000}, {"batch_size": 1}])
def test_settings_act_as_on_the_cpu(accelerator, settings):
    sources = [jpeg(size=(600, 400)), *MIXED[:6]]
    assert_same_rows(rows_on(accelerator, sources, **settings), rows_on("cpu", sources, **settings))


def test_maps_and_embeddings_are_those_of_the_cpu(accelerator, tiny_checkpoints):
    found, wanted = (
        hf_ciqa.pipeline(tiny_checkpoints[KIND], device=each)(MIXED[:10], quality_map=True, embedding=True)
        for each in (accelerator, "cpu")
    )
    for name in ("quality_map", "embedding"):
        for row, known in zip(found, wanted, strict=True):
            np.testing.assert_allclose(row[name], known[name], atol=5e-3)


def test_only_plain_and_sound_jpegs_reach_the_devices_decoder(accelerator, nvjpeg, caplog):
    found = rows_on(accelerator, MIXED, decoder="nvjpeg")
    assert {each for call in nvjpeg for each in call} == set(FOR_NVJPEG)
    assert_same_rows(found, rows_on("cpu", MIXED), tolerance=2e-3 if accelerator == STAND_IN else 0.15)
    assert "could not prepare" not in caplog.text


def test_the_devices_decoder_runs_only_on_request(accelerator, nvjpeg):
    assert all(row["score"] for row in rows_on(accelerator, FOR_NVJPEG)) and not nvjpeg


def test_the_device_is_drained_around_its_decoder():
    with mock.patch("torch.cuda.synchronize") as drain, mock.patch("torchvision.io.decode_jpeg") as decode:
        calls = mock.Mock()
        calls.attach_mock(drain, "drain"), calls.attach_mock(decode, "decode")
        tensor_preparation.decode_on_device([jpeg()], torch.device("cuda"))
    assert [call[0] for call in calls.mock_calls] == ["drain", "decode", "drain"]


def test_a_file_that_the_devices_decoder_refuses_costs_only_itself(accelerator, nvjpeg, monkeypatch, caplog):
    decode = tensor_preparation.decode_on_device

    def refusing(jpegs, device):
        if FOR_NVJPEG[5] in jpegs:
            raise RuntimeError("Failed to decode jpeg")
        return decode(jpegs, device)

    monkeypatch.setattr(tensor_preparation, "decode_on_device", refusing)
    assert_same_rows(rows_on(accelerator, FOR_NVJPEG, decoder="nvjpeg"), rows_on("cpu", FOR_NVJPEG), 0.15)
    assert {each for call in nvjpeg for each in call} == set(FOR_NVJPEG) - {FOR_NVJPEG[5]}
    assert caplog.text.count("Failed to decode jpeg") == 1


@pytest.mark.parametrize("room", [0, 2])
def test_a_full_device_shrinks_the_batch_and_goes_on(accelerator, monkeypatch, room):
    wanted, cut, predict = (
        rows_on("cpu", MIXED),
        hf_ciqa.QualityImageProcessor.views_of_batch,
        hf_ciqa.LiqeModel.predict,
    )

    def within(most, function):
        def limited(owner, batch, *others, **named):
            if len(batch) > most:
                raise torch.OutOfMemoryError("CUDA out of memory.")
            return function(owner, batch, *others, **named)

        return limited

    monkeypatch.setattr(retries, "pause", lambda _: None)
    monkeypatch.setattr(hf_ciqa.QualityImageProcessor, "views_of_batch", within(room, cut))
    monkeypatch.setattr(hf_ciqa.LiqeModel, "predict", within(5, predict))
    assert_same_rows(rows_on(accelerator, MIXED), wanted)


def test_a_generator_may_refill_its_tensor_on_the_device(accelerator):
    pictures = [pixels_of(photo(seed=seed)) for seed in range(4)]
    buffer = torch.empty_like(pictures[0], device=accelerator)
    assert_same_rows(rows_on(accelerator, (buffer.copy_(each) for each in pictures)), rows_on("cpu", pictures))


def test_a_callers_picture_and_file_stay_open(accelerator):
    image, file = Image.open(io.BytesIO(jpeg())), io.BytesIO(jpeg())
    first, second = rows_on(accelerator, [image, file])
    assert first["score"] == pytest.approx(second["score"], abs=1e-5) and image.load() and file.read()


def test_the_work_for_a_batch_does_not_grow_with_its_pictures(tiny_checkpoints, monkeypatch):
    """Each wait for a GPU leaves it idle, and so does copying pixels back."""
    monkeypatch.setattr(image_preparation, "decode", lambda *_, **__: pytest.fail("Pillow made a copy"))
    counts = []
    for count in (2, 12):
        with stand_in_accelerator() as device:
            scorer = hf_ciqa.pipeline(tiny_checkpoints[KIND], device=STAND_IN)
            pixels = torch.stack([pixels_of(photo(seed=1)) / 255] * count).to(STAND_IN)
            assert all(row["score"] for row in scorer([pixels, *[jpeg(1)] * count]))
        counts.append(device.waits)
        assert device.bytes_read < pixels[0].numel()
    assert counts[0] == counts[1]


@pytest.mark.parametrize(("decoder", "said"), [("nvjpeg", "needs an NVIDIA GPU"), ("turbo", "not one of pillow")])
def test_a_decoder_that_cannot_run_is_refused(tiny_checkpoints, decoder, said):
    with pytest.raises(InputError, match=said):
        hf_ciqa.pipeline(tiny_checkpoints[KIND], device="cpu", decoder=decoder)
