"""The state that the web server, the preview thread and the model's thread share."""

import logging
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ..models.errors import InputError
from ..models.images import ImageError
from .answers import Answers
from .choice import best_new_centre
from .pictures import LONGEST_PREVIEW_SIDE, PictureFolder

FEWEST_RATINGS = 20  # as in `training.teaching`, which takes seconds to import
POOL_SIZE = 300  # the unseen pictures from which the next one is chosen
_QUEUE_LENGTH = 3  # the picture on the page, and those that it has fetched ahead
_FEWEST_CANDIDATES = 8
_MOST_CENTRES = 500

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Offer:
    """A picture that waits for its answer. The page asks for it by `id`, which says nothing of the file."""

    id: str
    name: str
    width: int
    height: int


class Session:
    """Hold `lock` to read its fields, and use `changing` to change them. Its methods do so themselves."""

    def __init__(self, pictures: PictureFolder, answers: Answers) -> None:
        self.pictures, self.answers = pictures, answers
        self.lock = threading.Condition()
        self.revision = 0
        self.is_closed = False
        self.has_shown_a_picture = threading.Event()
        self.queue: list[Offer] = []
        self.unreadable: set[str] = set()
        self.features: dict[str, np.ndarray] = {}
        #: The model thread's status, which the page shows.
        self.news: dict[str, Any] = {"isLoaded": False, "agreement": None, "isFinishing": False, "outcome": None}

    @contextmanager
    def changing(self) -> Iterator[None]:
        with self.lock:
            try:
                yield
            finally:
                self.revision += 1
                self.lock.notify_all()

    def wait_for_change(self, revision: int, seconds: float | None = None) -> None:
        with self.lock:
            self.lock.wait_for(lambda: self.revision != revision, seconds)

    def tell(self, **news: Any) -> None:
        with self.changing():
            self.news |= news

    def close(self) -> None:
        with self.changing():
            self.is_closed = True

    def pool(self, size: int = POOL_SIZE) -> list[str]:
        """Return the next pictures that have not been offered yet, in the order of `pictures.paths`."""
        with self.lock:
            taken = {offer.name for offer in self.queue} | self.unreadable
            return list(islice((n for n in self.pictures.paths if n not in taken and n not in self.answers), size))

    def usable_ratings(self) -> dict[str, float]:
        """Return the ratings whose picture still exists and is readable."""
        with self.lock:
            ratings = self.answers.ratings.items()
            return {name: each for name, each in ratings if name in self.pictures.paths and name not in self.unreadable}

    def obstacle(self) -> str | None:
        """Return the reason why the model cannot learn yet, or None."""
        with self.lock:
            ratings, total = self.usable_ratings(), len(self.pictures.paths)
            readable = total - len(self.unreadable)
        if readable < FEWEST_RATINGS:
            return (
                f"Only {readable} of the {total:,} pictures can be read, and the model needs {FEWEST_RATINGS} ratings. "
                "Add more pictures to the folder."
            )
        if (lacking := FEWEST_RATINGS - len(ratings)) > 0:
            return f"Rate {lacking} more to see how well the model agrees with you."
        if len(set(ratings.values())) == 1:
            return "All your ratings are the same, so there is no order to learn yet. Use more of the scale."
        return None

    def _choose(self) -> str | None:
        with self.lock:
            pool = self.pool()
            candidates = [name for name in pool if name in self.features]
            if not pool or len(candidates) < min(_FEWEST_CANDIDATES, len(pool)):
                return next(iter(pool), None)
            # Skipped pictures count as centres too, since the user would skip similar ones.
            asked = [*self.answers.skips, *self.answers.ratings, *(offer.name for offer in self.queue)]
            centres = [self.features[name] for name in asked if name in self.features][-_MOST_CENTRES:]
            points = [self.features[name] for name in candidates]
        return candidates[best_new_centre(points, centres)]

    def _offer(self, name: str) -> Offer | None:
        try:
            preview = self.pictures.preview(name)
        except ImageError as error:
            logger.warning("skipped %s: %s", name, error.cause)
            with self.changing():
                self.unreadable.add(name)
            return None
        return Offer(secrets.token_hex(8), name, preview.width, preview.height)

    def offer_another(self) -> bool:
        """Add a picture that can be read to the queue; false if none is left."""
        while not self.is_closed and (name := self._choose()) is not None:
            if offer := self._offer(name):
                with self.changing():
                    self.queue.append(offer)
                return True
        return False

    def keep_queue_full(self) -> None:
        """Runs until the session is closed."""
        while True:
            with self.lock:
                self.lock.wait_for(lambda: self.is_closed or (len(self.queue) < _QUEUE_LENGTH and self.pool(1)))
                if self.is_closed:
                    return
            self.offer_another()

    def offered(self, picture_id: object) -> Offer | None:
        with self.lock:
            return next((offer for offer in self.queue if offer.id == picture_id), None)

    def answer(self, picture_id: object, rating: int | None) -> None:
        with self.changing():
            if (offer := self.offered(picture_id)) is None:
                raise InputError("That picture has its answer already, perhaps from another tab.")
            self.answers.add(offer.name, rating)
            self.queue.remove(offer)

    def undo(self) -> None:
        with self.changing():
            name = self.answers.undo()
            if name is not None and name in self.pictures.paths and (offer := self._offer(name)):
                self.queue = [offer, *(other for other in self.queue if other.name != name)]

    def offer_skipped_again(self) -> None:
        with self.changing():
            self.answers.forget_skips()

    def look_for_new_pictures(self) -> None:
        found = self.pictures.listing()
        with self.changing():
            if not found.keys() - self.pictures.paths.keys():
                raise InputError(f"There are no new pictures in {self.pictures.root}.")
            self.pictures.paths = self.pictures.paths | found

    def ask_to_finish(self) -> None:
        with self.changing():
            self.answers.reread()
            if obstacle := self.obstacle():
                raise InputError(obstacle)
            self.news |= {"isFinishing": True, "outcome": None}

    def view(self) -> dict[str, Any]:
        """All that the page shows. It holds no picture's score, which would sway the rating."""
        with self.lock:
            ratings, last, usable = self.answers.ratings, self.answers.last(), self.usable_ratings()
            queue = [
                {
                    "id": offer.id,
                    "name": self.pictures.short_name(offer.name),
                    "width": offer.width,
                    "height": offer.height,
                    "isReduced": max(offer.width, offer.height) > LONGEST_PREVIEW_SIDE,
                }
                for offer in self.queue[:_QUEUE_LENGTH]
            ]
            return self.news | {
                "revision": self.revision,
                "queue": queue,
                "hasMore": bool(self.pool(1)),
                "total": len(self.pictures.paths),
                "rated": len(usable),
                "byRating": [sum(round(each) == level for each in usable.values()) for level in range(1, 6)],
                "missing": len(ratings) - len(usable),
                "skipped": len(self.answers.skips),
                "unreadable": len(self.unreadable),
                "last": last and {"name": self.pictures.short_name(last), "rating": ratings.get(last)},
                "obstacle": self.obstacle(),
            }
