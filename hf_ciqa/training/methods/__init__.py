"""What training needs to know about each model."""

from .base import Method
from .liqa import Liqa
from .liqe import Liqe
from .lwf_kg import LwfKg
from .sfuda import Sfuda

METHODS: dict[str, type[Method]] = {"liqe": Liqe, "lwf_kg": LwfKg, "liqa": Liqa, "sfuda": Sfuda}
