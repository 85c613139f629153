"""A dataset's terms as the metadata of a card on the Hub."""

from typing import Any

from .published.catalog import CATALOG


def license_metadata(dataset: str | None) -> dict[str, Any]:
    """The Hub has ids for standard licences only, and any other needs a name. The card's text gives the terms."""
    facts = CATALOG.get(dataset or "")
    if facts and facts.terms == "MIT":
        return {"license": "mit"}
    return {"license": "other", "license_name": f"{dataset}-terms" if facts else "owners-terms"}
