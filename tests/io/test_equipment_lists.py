"""Reading an equipment list as a plant."""

from pathlib import Path

import pytest

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list import KIT, PLANT, STOCK, ListSetting, PartRow, read_parts_list
from jaxrel.io.parts_list.equipment.upkeep import spread_in

TIMES = "MTBF [h],MTTR [h]"


@pytest.fixture(autouse=True)
def in_a_folder(empty_folder):
    pass


def read(text, crews=None, purpose=PLANT, **options):
    Path("list.csv").write_text(text, "utf-8")
    setting = ListSetting(crews=crews or {})
    return read_parts_list(Path("list.csv"), purpose=purpose, setting=setting, **options)


def problems(text, **options):
    with pytest.raises(SpecError) as caught:
        read(text, **options)
    return str(caught.value).splitlines()


def logic(block):
    """Such as "2(A A A)", with "@" and the dormancy after a standby's number."""
    if isinstance(block, PartRow):
        return block.name
    if len(block.members) == 1:
        return logic(block.members[0])
    standby = f"@{block.dormancy:g}" * (block.dormancy < 1)
    return f"{block.needed}{standby}({' '.join(map(logic, block.members))})"


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("Part,Qty,Needed", ["A,3,2", "B,1,"], "2(2(A A A) B)"),
        ("Group,Quantity,Needed", ["A,3,2oo3", "B,3,N+1"], "2(2(A A A) 2(B B B))"),
        ("Unit,Qty,Redundancy", ["A,3,3 x 50%", "B,2,none"], "2(2(A A A) 2(B B))"),
        ("Part,Qty,Needed", ["A,4,1oo2"], "2(1(A A) 1(A A))"),
        ("Part,Qty,Needed,Standby", ["A,2,1,cold", "B,2,1,warm 20%"], "2(1@0(A A) 1@0.2(B B))"),
        ("Part,Qty,Needed,Dormancy", ["A,2,1,1", "B,2,1,0"], "2(1(A A) 1@0(B B))"),
        # A group is only a name, unless what is needed can only be meant of all its rows.
        ("Group,Part,Qty,Needed", ["G,A,1,1", "G,B,1,1"], "2(A B)"),
        ("Group,Part,Qty,Needed", ["G,A,2,2oo3", "G,B,1,2oo3", "H,C,1,"], "2(2(A A B) C)"),
        ("Group,Part,Qty,Needed", ["G,A,1,2", ",B,1,2", ",C,1,2"], "2(A B C)"),
        ("Group,Part,Qty,Needed", ["G,A,1,N+1", "G,B,1,N+1"], "1(A B)"),
        ("Group,Part,Qty,Needed,Standby", ["G,A,1,1oo2,running", "G,B,1,1oo2,cold"], "1@0(A B)"),
    ],
)
def test_redundancy(header, rows, expected):
    listed = read("\n".join([f"{header},{TIMES}", *(f"{row},1000,10" for row in rows)]))
    assert (logic(listed.plant.structure), listed.warnings) == (expected, [])


@pytest.mark.parametrize(
    ("top", "expected"),
    [
        ("2,1,cold", "1@0(2(A 1(B B)) 2(A 1(B B)))"),
        ("2,,", "2(2(A 1(B B)) 2(A 1(B B)))"),
        (",,", "2(A 1(B B))"),
    ],
)
def test_trains(top, expected):
    rows = f"Train,{top},,\n{{}}A,1,,,1000,10\n{{}}B,2,1,,1000,10"
    by_level = read(f"Level,Part,Qty,Needed,Standby,{TIMES}\n1," + rows.format("2,", "2,"))
    by_parent = read(f"Parent,Part,Qty,Needed,Standby,{TIMES}\n," + rows.format(*["Train,"] * 2))
    assert logic(by_level.plant.structure) == logic(by_parent.plant.structure) == expected


def test_unlike_trains():
    text = f"""Level,Part,Qty,Needed,{TIMES}
1,Feed,1,1oo2,,
2,Electric,1,,,
3,Motor,1,,1000,10
3,Pump,1,,2000,10
2,Diesel,1,,500,10
"""
    assert logic(read(text).plant.structure) == "1(2(Motor Pump) Diesel)"
    [problem] = problems(text.replace("Feed,1", "Feed,"))
    assert "row 2" in problem and "copies of this assembly, or of its parts" in problem


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Group", ["G,A,3,", "G,B,1,2"]),
        ("Group", ["G,A,3,2", "G,B,1,2"]),
        ("Group", ["G,A,2,", "G,B,1,2oo3"]),
        ("Parent", [",Train,2,1", "Trian,B,1,"]),
    ],
)
def test_a_slip_is_not_taken_for_a_structure(header, rows):
    lines = [f"{header},Part,Qty,Needed,{TIMES}", *(f"{row},1000,10" for row in rows)]
    [problem] = problems("\n".join(lines))
    assert 'row 3 ("B")' in problem


def test_a_unit_that_never_fails_is_always_there():
    rows = "G,A,1,2oo3,never,\nG,B,1,2oo3,100,1\nG,C,1,2oo3,100,1\nH,D,1,,never,"
    assert logic(read(f"Group,Part,Qty,Needed,{TIMES}\n{rows}").plant.structure) == "1(B C)"
    assert "never stops" in problems(f"Part,Qty,{TIMES}\nA,1,never,1")[0]


def test_stores_are_shared_by_name_or_by_part_number():
    listed = read(f"""Part,Part number,Store,Qty,{TIMES},Spares,Lead time [d],Cost
Feed,P1,,1,1000,10,2,10,50
Drain,p1,,1,3000,10,,,
Fan,,Motors,1,1000,10,,,
Mill,,motors,1,1000,10,0,5,
Gear,G7,,1,1000,10,,,
""")
    assert listed.plant.stores == {"P1": (2, 240, None, 50), "Motors": (0, 120, None, None)}
    assert [row.upkeep.store for row in listed.rows] == ["P1", "P1", "Motors", "Motors", ""]
    assert listed.warnings == []


def test_crews():
    text = f"Part,Qty,{TIMES},Crew,Crew size\nA,1,9,1,Fitters,\nB,1,9,1,fitters,2\nC,1,9,1,Sparks,1"
    assert read(text).plant.crews == {"Fitters": (2, None), "Sparks": (1, None)}
    assert read(text, {"FITTERS": 3}).plant.crews["Fitters"].size == 3
    assert 'Did you mean "Sparks"' in problems(text, crews={"Spark": 1})[0]


def test_one_error_names_every_bad_row():
    found = problems(f"""Part,Qty,Needed,{TIMES},Crew,Crew size,Store,Spares,Lead time [d],Standby
Good,3,2,1000,10,Fitters,1,Pumps,1,10,
Many,2,3,1000,10,Fitters,,,,,
Typo,1,,1000,10,Fiters,,,,,
Lost,1,,1000,10,Fitters,,Pump,,,
Wait,1,,1000,10,Fitters,,,2,,
Slow,1,,1000,,Fitters,,,,,
Size,1,,1000,10,Fitters,2,,,,
Lead,1,,1000,10,Fitters,,Pumps,,20,
Rest,2,1,1000,10,Fitters,,,,,1
Vote,3,4oo3,1000,10,Fitters,,,,,
None,3,0,1000,10,Fitters,,,,,
""")
    causes = ["quantity is 2", '"Fitters"?', '"Pumps"?', "no lead time", "MTTR is empty"]
    causes += ['row 2 has "1"', 'row 2 has "10"', "may count units", "no more needed", "1 to 3"]
    assert len(found) == len(causes)
    for row, (line, cause) in enumerate(zip(found, causes, strict=True), 3):
        assert f"row {row} (" in line and cause in line


@pytest.mark.parametrize(
    ("header", "rows", "doubt"),
    [
        ("Part,Qty,Needed", ["Pump A,1,1", "Pump B,1,1"], "named alike"),
        ("Part,Needed", ["P-101A,1oo2", "P-101B,1oo2"], "named alike"),
        ("Group,Part,Needed", ["G,Diesel,1oo2", "G,Electric,1oo2"], "2 units of its own"),
        ("Part,Qty,Crew", ["A,2,Fitters"], "one repair at a time"),
        ("Part,Qty,Crew", ["A,2,2", "B,1,3"], "only numbers"),
        ("Part,Qty,Crew,Crew size", ["A,2,F,1", "B,1,,"], "no crew is named"),
        ("Part,Qty,Standby", ["A,2,cold"], "every unit is needed"),
        ("Part,Qty,Needed", ["A,2,1 duty + 1 standby"], "taken not to age"),
        ("Part,Qty,Lead time [d]", ["A,2,5"], "waits for an order"),
        ("Part,Qty,Spares", ["A,2,0"], "no lead time"),
        ("Part,Qty,Spares,Lead time [d]", ["A,2,1,0"], "lead time is 0"),
        ("Part,PN,Qty,Spares,Lead time [d]", ["A,X1,1,1,5", "B,X1,1,1,5"], "with 1 in it"),
        ("Part,PN,Store,Qty,Spares,Lead [d]", ["A,X,Main,1,1,5", "B,Y,Main,1,1,5"], "fit them all"),
        ("Part,Qty,Train", ["A,1,North", "B,1,South"], '"Train" is not read'),
        ("Part,Qty,MDT [h]", ["A,1,50"], '"MDT [h]" is not read'),
        ("Part,Qty,Capacity", ["A,2,100%"], '"Capacity" is not read'),
        ("Part,Qty,Online", ["A,2,1", "B,3,1"], '"Online" is not read'),
        ("Part,Qty,Life limit [h]", ["A,2,500"], "cannot allow for"),
    ],
)
def test_doubts(header, rows, doubt):
    listed = read("\n".join([f"{header},{TIMES}", *(f"{row},1000,10" for row in rows)]))
    assert any(doubt in warning for warning in listed.warnings), listed.warnings


def test_failure_modes_are_one_unit_with_one_repair():
    text = f"Part,Qty,Failure mode,{TIMES}\nPump,2,Leak,1000,10\nPump,2,Seize,3000,10"
    [row] = read(text).rows
    assert (row.quantity, row.mean_life) == (2, pytest.approx(750))
    assert "differs" in problems(text.replace("3000,10", "3000,20"))[0]


def test_columns_by_name_and_from_another_file():
    Path("repairs.csv").write_text("Part,MTTR [min]\nA,30\n")
    text, joins = "Part,Qty,MTBF [h],Who\nA,1,1000,Fitters", [(Path("repairs.csv"), None)]
    [row] = read(text, columns={"crew": "Who"}, joins=joins).rows
    assert (row.upkeep.repair_time, row.upkeep.crew) == (0.5, "Fitters")
    Path("repairs.csv").write_text("Part,MTTR [min]\nA,30\nA,60\n")
    assert "Keep one" in problems(text, joins=joins)[0]
    assert '--column "repair_time=HEADER"' in problems(text)[0]


def test_other_commands_know_none_of_its_roles():
    text = "Spares,Qty,MTBF [h],Crew,MTTR [h]\nPump,1,1000,2,5"
    [row] = read(text, purpose=KIT, needed=["crew"]).rows
    assert (row.name, row.uses, row.upkeep) == ("Pump", {"crew": 2}, None)
    assert any("may be the turnaround" in line for line in problems(text, purpose=STOCK))


def test_distributions():
    texts = "Fixed", "log-normal (σ = 0,8)", "Weibull 1", "erlang-3"
    assert list(map(str, map(spread_in, texts))) == [
        *("fixed", "lognormal 0.8", "exponential", "erlang 3")
    ]
    for text in ("lognormal", "constant", "erlang 2.5", "lognormal 24", "fixed 3"):
        with pytest.raises(ValueError, match=r"Write|Give"):
            spread_in(text)
