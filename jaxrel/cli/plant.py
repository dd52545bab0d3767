"""`jaxrel plant`: how available a plant is, why it stops, and what to buy for it."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxrel.cli import list_options as shared
from jaxrel.cli import plant_options as own
from jaxrel.cli.delivery import deliver
from jaxrel.cli.exits import fail, refusing
from jaxrel.cli.warnings import announce, solving

_SPECS = (".toml", ".json")


def plant(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="An equipment list, or a spec in TOML or JSON."),
    ],
    crew: own.Crew = None,
    spares: own.Spares = None,
    stop_when_down: Annotated[
        bool, Option("--stop-when-down", help="No unit ages while the plant is down.")
    ] = False,
    repair_times: own.Times = None,
    lead_times: own.Times = None,
    mission: Annotated[
        str | None, Option(metavar="TIME", help="Also give the chance of no stop in it, as in 1y.")
    ] = None,
    budget: Annotated[
        str | None, Option(metavar="AMOUNT", help="Spend it best on spares and crews.")
    ] = None,
    target: Annotated[
        str | None, Option(metavar="AVAILABILITY", help="Reach this, such as 99%, at least cost.")
    ] = None,
    crew_cost: own.CrewCost = None,
    spare_cost: own.SpareCost = None,
    simulate: Annotated[
        bool, Option("--simulate", help="Simulate even what has an exact method.")
    ] = False,
    precision: Annotated[
        str, Option(metavar="SHARE", help="Simulate until the intervals are within this.")
    ] = "2%",
    runs: Annotated[
        int | None, Option(metavar="N", min=2, max=10**9, help="Simulate just so many.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**32 - 1, help="Of the simulation.")] = 0,
    horizon: Annotated[
        str | None, Option(metavar="TIME", help="The length of a run, if the default is too short.")
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", min=0, help="For each simulation, and for the search.")
    ] = 60.0,
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="Of a spec's times, such as h or days.")
    ] = None,
    out: shared.Out = None,
    report: shared.Report = None,
    as_json: shared.AsJson = False,
    column: shared.Column = None,
    ignore: shared.Ignore = None,
    skip_unrated: shared.SkipUnrated = False,
    rate_of: shared.RateOf = None,
    strict: shared.Strict = False,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    join: shared.Join = None,
    allow_zeros: shared.AllowZeros = False,
    usage: Annotated[
        str | None,
        Option(metavar="AMOUNTS", help="A year's cycles or km, for lives in them: 500cycles."),
    ] = None,
) -> None:
    """Find a plant's availability and stops, and their causes."""
    from jaxrel.io.parts_list import PLANT, YEAR

    sizes, counts = own.counts_of("--crew", crew, 1), own.counts_of("--spares", spares, 0)
    prices = own.prices_of("--crew-cost", crew_cost), own.prices_of("--spare-cost", spare_cost)
    spreads = (
        own.spread_of("--repair-times", repair_times),
        own.spread_of("--lead-times", lead_times),
    )
    money, doubts = own.budget_of(budget)
    wanted = None if target is None else shared.chance_of("--target", target)
    closeness = shared.chance_of("--precision", precision)
    shared.check_outputs(file, out, report, join)
    reading = shared.ListOptions(
        column, ignore, skip_unrated, rate_of, decimal, encoding, sheet, join, allow_zeros
    )
    if file.suffix.lower() in _SPECS:
        for_lists = {"repair_times": repair_times, "lead_times": lead_times, "usage": usage}
        own.refuse_given(reading._asdict() | for_lists, "only for an equipment list, not a spec.")
        from jaxrel.studies.plants.from_spec import spec_inputs

        with refusing():
            inputs = spec_inputs(file, time_unit, stop_when_down).with_counts(sizes, counts)
    else:
        own.refuse_given({"time_unit": time_unit}, "only for a spec. A list's headers give units.")
        setting = shared.setting_of(usage)._replace(crews=sizes)
        if setting.usage.hours < YEAR:
            fail('--usage: a plant runs all year. For units that rest, add a column "Duty cycle".')
        listed = reading.read(file, PLANT, setting=setting)
        from jaxrel.studies.plants.from_list import assumptions, listed_inputs

        with refusing():
            inputs = listed_inputs(listed, *spreads, stop_when_down).with_counts({}, counts)
        doubts += assumptions(inputs, *spreads, over_time=mission is not None)
    with refusing():
        inputs = inputs.with_costs(*prices)
    span, length = (
        own.span_of("--mission", mission, inputs),
        own.span_of("--horizon", horizon, inputs),
    )
    if money is not None or wanted is not None:
        if not inputs.costs:
            fail(
                "No crew or store has a cost, so there is nothing to buy. Give --spare-cost "
                'STORE=AMOUNT or --crew-cost NAME=AMOUNT, or a list\'s "Unit cost" or "Crew cost".'
            )
        doubts += inputs.doubts_of_buying()
    announced = announce(inputs.listed, [*inputs.warnings, *doubts], strict)

    from jaxrel.cli.plant_output import print_json, print_plant
    from jaxrel.report.pages.writing import write_plant_report
    from jaxrel.report.plants.tables import write_plant_table
    from jaxrel.studies.plants.outcome import Sampling
    from jaxrel.studies.plants.study import PlantStudy

    with solving(announced, strict) as warnings:
        sampling = Sampling(seed, runs, closeness, time_limit, simulate, length)
        study = PlantStudy.solved(inputs, span, sampling, money, wanted)
    study = study._replace(warnings=warnings)
    deliver(
        partial(print_json if as_json else print_plant, study),
        (out, partial(write_plant_table, study)),
        (report, partial(write_plant_report, study, file)),
    )
