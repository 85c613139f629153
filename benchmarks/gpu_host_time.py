"""The CPU time that `hf-ciqa score` needs for each picture on the GPU path, apart from decoding. It needs no GPU.

Decoding and the device's work are replaced by fixed results. What remains runs almost entirely under Python's global
interpreter lock, so it limits the throughput however many cores and however fast a GPU the machine has.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from unittest import mock

import torch
from gpu_speed import as_tar, command_seconds
from measuring import conditions, print_table
from stand_ins import timed_folder, timed_photo

import hf_ciqa


def without_pixel_work(picture: Path) -> ExitStack:
    scorer = hf_ciqa.pipeline(device="cpu")
    views = scorer.image_processor.views(picture)
    with torch.inference_mode():
        output = scorer.model(**scorer.image_processor.collate([views]))

    def cut(_: object, images: list) -> list:
        return [replace(each.prepared, views=views) for each in images]

    def forward(_: object, count: int) -> dict[str, torch.Tensor]:
        return {name: each.expand(count, *each.shape[1:]) for name, each in output.items()}

    replacements = {
        "image_stream.is_accelerator": lambda _: True,
        "image_batches.is_accelerator": lambda _: True,
        "image_plain_jpeg.PlainJpeg.decode_into": lambda *_: True,
        "tensor_preparation.TensorPreparation._cut": cut,
        "image_processing_quality.QualityImageProcessor.collate": lambda _, batch, device: {"count": len(batch)},
        "modeling_liqe.LiqeModel.forward": forward,
    }
    patches = ExitStack()
    for name, replacement in replacements.items():
        patches.enter_context(mock.patch(f"hf_ciqa.models.{name}", replacement))
    return patches


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=2048, help="JPEG files of 1024×768")
    files = parser.parse_args().files
    rows = []
    with tempfile.TemporaryDirectory() as folder, without_pixel_work(picture := timed_photo((1024, 768), folder)):
        pictures = timed_folder(picture, files)
        for name, path in (("Folder", pictures), ("Tar shard", as_tar(pictures))):
            for form in ("csv", "jsonl", "parquet"):
                flags = ["--output", f"{folder}/scores.{form}", "--overwrite", "--device", "cpu"]
                best = min(command_seconds(path, flags, time.process_time, time.thread_time) for _ in range(3))
                rows.append([name, form, *(f"{1000 * each / files:.2f}" for each in best)])
    print(f"{conditions('cpu')}; {files:,} files, the best of three runs.\n")
    print_table(["Input", "Output", "All threads, ms a picture", "The main thread"], rows)


if __name__ == "__main__":
    main()
