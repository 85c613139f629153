"""Score the images in Parquet files with Ray Data, and write the rows again with their scores.

pip install "ray[data]"
python examples/ray_data.py shards/ scored/ --image-column jpg
"""

import argparse
from pathlib import Path

import pyarrow as pa
import ray

import hf_ciqa


class AddQuality:
    """Each actor loads the model once. Ray shows an actor only its own GPU, and the pipeline finds it."""

    def __init__(self, model: str | None, image_column: str) -> None:
        self.scorer, self.image_column = hf_ciqa.pipeline(model), image_column

    def __call__(self, batch: pa.Table) -> pa.Table:
        # A damaged or missing image gets an error and no score, and the job goes on.
        rows = self.scorer(batch[self.image_column].to_pylist())
        # Types are given, so that a batch of nulls has the schema of the others.
        batch = batch.append_column("quality", pa.array([row["score"] for row in rows], pa.float64()))
        return batch.append_column("quality_error", pa.array([row["error"] for row in rows], pa.string()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", help="a Parquet file or a folder of them")
    parser.add_argument("destination", help="a new folder")
    parser.add_argument("--image-column", default="image", help="of encoded images, or of datasets.Image")
    parser.add_argument("--model", help="a name from `hf-ciqa models`, a Hub id, or a folder that every node sees")
    arguments = parser.parse_args()
    if Path(arguments.destination).exists():  # Ray would add its files to those of an earlier run.
        parser.error(f"{arguments.destination} already exists")

    ray.init(ignore_reinit_error=True)
    gpus, cpus = (int(ray.cluster_resources().get(kind, 0)) for kind in ("GPU", "CPU"))
    scored = ray.data.read_parquet(arguments.source).map_batches(
        AddQuality,
        fn_constructor_args=(arguments.model, arguments.image_column),
        batch_format="pyarrow",
        batch_size=64,
        # An actor for each GPU. Without any, one for each core but one, which reads and writes.
        compute=ray.data.ActorPoolStrategy(size=gpus or max(cpus - 1, 1)),
        num_gpus=1 if gpus else 0,
        num_cpus=1 if not gpus and cpus > 1 else 0,
    )
    scored.write_parquet(arguments.destination)


if __name__ == "__main__":
    main()
