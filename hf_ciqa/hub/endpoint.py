"""The two files with which Hugging Face's Inference Endpoints serve a model's repository."""

from pathlib import Path

from .saved_checkpoint import Saved

ENDPOINT_FILES = HANDLER, REQUIREMENTS = "handler.py", "requirements.txt"
_HANDLER_SOURCE = Path(__file__).with_name(HANDLER)
#: What both files begin with, unless the owner of the repository wrote them.
OUR_MARK = b"# Written by hf-ciqa."
# Before 5.10, transformers cannot load a pipeline's remote code from a local folder.
_NEEDED = ("transformers>=5.10", "torch>=2.6", "torchvision>=0.21", "timm>=1.0.20", "numpy>=2.0", "pillow>=11.3")
_DECODERS = ("pillow-heif>=1.1", "simplejpeg>=1.8")
_OPEN_CLIP = "open-clip-torch"


def endpoint_files(saved: Saved) -> dict[str, Path | bytes]:
    first_line = _HANDLER_SOURCE.read_text(encoding="utf-8").partition("\n")[0]
    towers = [f"{_OPEN_CLIP}>=2.26.1"] if _OPEN_CLIP in saved.method.needs else []
    requirements = "".join(f"{line}\n" for line in (first_line, *_NEEDED, *towers, *_DECODERS))
    return {HANDLER: _HANDLER_SOURCE, REQUIREMENTS: requirements.encode()}
