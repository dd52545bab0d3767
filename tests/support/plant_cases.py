"""The reference plants, as models."""

import json
from pathlib import Path

import jaxrel as jr

CASES = json.loads((Path(__file__).parents[1] / "data" / "plant_cases.json").read_text())["cases"]


def cases(family):
    return [case for case in CASES if case["id"].startswith(f"{family}/")]


def time_of(given):
    if not isinstance(given, dict):
        return given
    return getattr(jr, given["kind"])(**{key: x for key, x in given.items() if key != "kind"})


def plant_of(inputs):
    if "structure" not in inputs:
        one_crew = "failure_rate" in inputs
        life = jr.Exponential(rate=inputs["failure_rate"]) if one_crew else time_of(inputs["life"])
        unit = jr.Repairable(life, time_of(inputs["repair"]), crew="crew" if one_crew else None)
        return jr.Plant(jr.KOutOfN(inputs["k"], [unit] * inputs["units"]), crews={"crew": 1})

    def member(given):
        if isinstance(given, str):
            own = inputs["units"][given]
            times = time_of(own["life"]), time_of(own["repair"])
            return jr.Repairable(*times, crew=own.get("crew"), store=own.get("store"))
        members = [member(x) for x in given["of"]]
        if "dormancy" in given:
            return jr.DutyStandby(given["k"], members, given["dormancy"])
        return jr.KOutOfN(given["k"], members)

    stores = {
        name: jr.Store(x["spares"], time_of(x["lead_time"])) for name, x in inputs["stores"].items()
    }
    return jr.Plant(member(inputs["structure"]), inputs["crews"], stores, inputs["stop_when_down"])
