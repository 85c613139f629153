"""A miniature SigLIP on a server of the test's own, in the place of the one on the Hub."""

import re
import threading
from contextlib import contextmanager
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

import pytest
import torch
from huggingface_hub import constants
from safetensors.torch import save_file
from tokenizers import Tokenizer, models, pre_tokenizers
from transformers import SiglipConfig, SiglipModel

import hf_ciqa
from hf_ciqa.zoo.catalog import SIGLIP
from hf_ciqa.zoo.downloads import DOWNLOADS, DownloadError
from hf_ciqa.zoo.text_tower import TEXT_TOWERS
from hf_ciqa.zoo.weights import digest_of, read_layout
from tests.support.models import SIGLIP_SIZES, TINY_SIGLIP

WORDS = ["food", "product", "document"]


def require_downloaded(name):
    """Skips a test of a real checkpoint whose backbone would have to be fetched."""
    try:
        with mock.patch.object(constants, "HF_HUB_OFFLINE", True):
            hf_ciqa.checkpoint(name)
    except DownloadError:
        pytest.skip(f"the backbone of {name} is not in the cache; hf_ciqa.checkpoint({name!r}) downloads it")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.paths.append(self.path)
        body = server.files[self.path.rpartition("/")[2]]
        first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        self.send_response(206 if server.ranges else 200)
        if server.ranges:
            self.send_header("Content-Range", f"bytes {first}-{last}/{len(body)}")
            body = body[first : last + 1]
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        body = body[: server.budget]
        server.sent += len(body)
        if server.budget is not None:
            server.budget -= len(body)
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def _write_siglip(folder):
    prompts = " ".join(hf_ciqa.LiqeConfig(**TINY_SIGLIP).prompts()).replace("_", " ")
    words = ["<pad>", "<unk>", *WORDS, *sorted(set(re.findall(r"\w+|,", prompts)))]
    tokenizer = Tokenizer(models.WordLevel({word: number for number, word in enumerate(words)}, "<unk>"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    tokenizer.save(str(folder / "tokenizer.json"))
    text = SIGLIP_SIZES | {"vocab_size": len(words), "max_position_embeddings": 24}
    torch.manual_seed(0)
    config = SiglipConfig(text_config=text, vision_config=TINY_SIGLIP["backbone"]["arguments"])
    model = SiglipModel(config).eval()
    save_file(model.state_dict(), folder / "model.safetensors")
    return model, tokenizer, text


def _miniature(download, folder):
    file = folder / download.file
    if not download.prefix:
        return replace(download, size=file.stat().st_size, digest=digest_of([file.read_bytes()]))
    header, tensors = read_layout(file)
    own = [each.read() for name, each in tensors.items() if name.startswith(download.prefix)]
    return replace(download, size=sum(map(len, own)), digest=digest_of(own), header_size=len(header))


@contextmanager
def served_siglip(folder):
    """The server has `model` and `tokenizer`, counts the bytes `sent`, and sends no more than its `budget`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server, pytest.MonkeyPatch.context() as patch:
        server.model, server.tokenizer, text = _write_siglip(folder)
        server.files = {name: (folder / name).read_bytes() for name in ("model.safetensors", "tokenizer.json")}
        server.paths, server.sent, server.budget, server.ranges = [], 0, None, True
        for name, download in DOWNLOADS.items():
            patch.setitem(DOWNLOADS, name, _miniature(download, folder))
        patch.setitem(TEXT_TOWERS, SIGLIP, TEXT_TOWERS[SIGLIP]._replace(arguments=text))
        address = f"http://127.0.0.1:{server.server_port}"
        patch.setenv("no_proxy", "127.0.0.1")
        patch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", address + "/{repo_id}/resolve/{revision}/{filename}")
        patch.setattr(constants, "HF_HUB_OFFLINE", False)
        patch.setattr(constants, "HF_ASSETS_CACHE", str(folder / "assets"))
        patch.setattr(constants, "HF_HUB_CACHE", str(folder / "hub"))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
