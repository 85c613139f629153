"""A model card's account of where the model fails, from the `limits.json` that `benchmarks/limits.py` writes."""

from statistics import fmean
from typing import Any

from ...markdown import blocks, bullets, listed, number, section, table
from ...zoo.catalog import ZOO_ENTRIES
from ..saved_checkpoint import Saved

#: The card mentions scores that are at least this far from the ratings, or below 4 for an undistorted image.
_NOTABLE_GAP = 0.3


def limits(saved: Saved) -> str:
    untried = "Large photos, screenshots, drawings, night scenes and shallow focus were not tried with these weights."
    measured = blocks(hard_cases(saved.limits.get("cases") or []), _styles(saved.limits))
    return section("Limits", _general(saved), measured or untried)


def _general(saved: Saved) -> str:
    resolution = (
        "A large image is resized, and only a few tiles of it are inspected in more detail. A small defect outside "
        "those tiles can be missed."
        if saved.config.get("detail_backbone")
        else "Large images are resized before scoring (`max_shorter_side` in preprocessor_config.json), so defects "
        "that show only at full size can be missed."
    )
    has_biq2021 = any(each.get("dataset") == "biq2021" and each.get("trained") != "no" for each in saved.final.values())
    return bullets(
        [
            "Expect a lower correlation on kinds of image and distortion that the model was not trained on. You can "
            "check it with `hf-ciqa evaluate` on a sample that you have rated.",
            resolution,
            "A score says nothing about whether an image is true, safe or fit for medical or legal use. Differences "
            "between groups of people in the pictures were not measured.",
            *(ZOO_ENTRIES[saved.zoo_name].limits if saved.zoo_name else ()),
            "BIQ2021 has near-duplicate photos in its training and test splits, so results on it are optimistic."
            if has_biq2021
            else "",
        ]
    )


def is_met(case: dict[str, Any]) -> bool:
    return bool(case["value"] >= case["at_least"] if "at_least" in case else case["value"] <= case["at_most"])


def _goal(case: dict[str, Any]) -> str:
    return f"at least {case['at_least']:g}" if "at_least" in case else f"at most {case['at_most']:g}"


def _value(case: dict[str, Any]) -> str:
    """With a third decimal where two would make a narrow miss look met."""
    looks_met = is_met(case | {"value": round(case["value"], 2)})
    return number(case["value"], 3 if looks_met and not is_met(case) else 2)


def case_table(cases: list[dict[str, Any]]) -> str:
    return table(
        [
            {"Picture": case["picture"], "Change": case["change"], "Pictures": str(case["pictures"])}
            | {"Measure": case["measure"], "Value": _value(case), "Goal": _goal(case)}
            | {"Met": "yes" if is_met(case) else "**no**"}
            for case in cases
        ]
    )


def hard_cases(cases: list[dict[str, Any]]) -> str:
    if not cases:
        return ""
    missed = [case for case in cases if not is_met(case)]
    return blocks(
        "### Where it fails",
        "`benchmarks/limits.py` tests cases in which quality models are known to disagree with people, on images that "
        "no shipped checkpoint was trained on. A fall is the original image's score minus the changed image's score. "
        "Nobody rated these images, and the goals were set by this project. "
        f"It meets {len(cases) - len(missed)} of {len(cases)} goals" + (", and misses these:" if missed else "."),
        case_table(missed),
        "<details><summary>All cases</summary>",
        case_table(cases),
        "</details>",
    )


def _styles(record: dict[str, Any]) -> str:
    if not (kinds := record.get("kinds")):
        return ""
    return blocks(
        "### Styles that look like faults",
        "Only a few images of each kind were scored, so treat these results as a warning and not as a measurement. "
        f"Each image was also scored after blurring (σ = {record['blur_sigma']} pixels) and after heavy JPEG "
        f"compression (quality {record['jpeg_quality']}), and both copies should score lower. The photos are from "
        "BIQ2021's validation split, and their kinds are model-labelled.",
        table([_limits_row(kind, pictures) for kind, pictures in kinds.items()]),
        bullets(finding for kind, pictures in kinds.items() for finding in _findings(kind, pictures)),
    )


def _mean_rating(pictures: list[dict[str, Any]]) -> float | None:
    ratings = [picture.get("rating") for picture in pictures]
    return None if None in ratings else fmean(map(float, filter(None, ratings)))


def _noticed(pictures: list[dict[str, Any]], damage: str) -> int:
    return sum(picture[damage] < picture["score"] for picture in pictures)


def _limits_row(kind: str, pictures: list[dict[str, Any]]) -> dict[str, str]:
    scores = [picture["score"] for picture in pictures]
    return {
        "Kind": kind,
        "Pictures": str(len(pictures)),
        "Mean score (range)": f"{fmean(scores):.1f} ({min(scores):.1f} to {max(scores):.1f})",
        "People's mean rating": number(_mean_rating(pictures), 1) or "unrated, undamaged",
        "Lower when blurred": f"{_noticed(pictures, 'blurred')} of {len(pictures)}",
        "Lower as a poor JPEG": f"{_noticed(pictures, 'compressed')} of {len(pictures)}",
    }


def _findings(kind: str, pictures: list[dict[str, Any]]) -> list[str]:
    rating, score = _mean_rating(pictures), fmean(picture["score"] for picture in pictures)
    findings = []
    if rating is None and (worst := min(picture["score"] for picture in pictures)) < 4 - _NOTABLE_GAP:
        findings.append(f"undamaged ones score as low as {worst:.1f}, so a low score need not mean damage")
    if rating is not None and abs(score - rating) >= _NOTABLE_GAP:
        side = "above" if score > rating else "below"
        findings.append(f"scores lie {abs(score - rating):.1f} {side} people's ratings on average")
    damages = {"blurred": "blur", "compressed": "heavy compression"}
    if missed := [words for damage, words in damages.items() if _noticed(pictures, damage) < len(pictures)]:
        findings.append(f"{listed(missed)} did not always lower the score")
    return [f"**{kind}:** {'; '.join(findings)}."] if findings else []
