"""Open-PSA files: each construct against its definition, and each mistake's message."""

import itertools
import math
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.io.trees import NothingUncertain

TIME = "<system-mission-time/>"
CHANCES = {"A": 0.1, "B": 0.25, "C": 0.6}
A, B, C = (f'<event name="{name}"/>' for name in CHANCES)
XINCLUDE = 'xmlns:xi="http://www.w3.org/2001/XInclude"'


def tag(kind, *parts, **attributes):
    """Numbers become constants."""
    inner = "".join(x if isinstance(x, str) else f'<float value="{x!r}"/>' for x in parts)
    given = "".join(f' {name}="{value}"' for name, value in attributes.items())
    return f"<{kind}{given}>{inner}</{kind}>"


def define(kind, name, *parts, **attributes):
    return tag(f"define-{kind}", *parts, name=name, **attributes)


def parameter(name):
    return tag("parameter", name=name)


def group(model, factors, members="ABC", chance=0.1):
    listed = tag("members", *(tag("basic-event", name=name) for name in members))
    factors = tag("factors", *(tag("factor", x, level=level) for level, x in factors.items()))
    return define("CCF-group", "G", listed, tag("distribution", chance), factors, model=model)


EVENTS = "".join(define("basic-event", name, chance) for name, chance in CHANCES.items())
EITHER = define("gate", "T", tag("or", A, B))


@pytest.fixture
def write(tmp_path):
    def write(*lines, beside="", name="model.xml"):
        """The first of the lines is line 2."""
        text = "\n".join(['<opsa-mef><define-fault-tree name="F">', *lines])
        (path := tmp_path / name).write_text(f"{text}\n</define-fault-tree>{beside}</opsa-mef>")
        return path

    return write


@pytest.fixture
def event(write):
    def event(expression, *others, **options):
        path = write(define("gate", "T", A), define("basic-event", "A", expression), *others)
        return jr.read_fault_tree(path, **options).events["A"]

    return event


FORMULAS = {
    A: lambda a, b, c: a,
    tag("null", B): lambda a, b, c: b,
    tag("or", A, B, A): lambda a, b, c: a or b,
    tag("nand", A, B, C): lambda a, b, c: not (a and b and c),
    tag("nor", A, C): lambda a, b, c: not (a or c),
    tag("xor", A, B, C): lambda a, b, c: a ^ b ^ c,
    tag("iff", A, B): lambda a, b, c: a == b,
    tag("iff", A, B, C): lambda a, b, c: (a == b) == c,
    tag("imply", A, B): lambda a, b, c: not a or b,
    tag("atleast", A, tag("not", B), C, min=2): lambda a, b, c: a + (not b) + c >= 2,
    tag("and", A, tag("atleast", B, C, min=0)): lambda a, b, c: a,
    tag("cardinality", A, B, C, min=1, max=2): lambda a, b, c: 1 <= a + b + c <= 2,
    tag("cardinality", A, B, C, min=0, max=1): lambda a, b, c: a + b + c <= 1,
    tag("cardinality", A, B, C, min=2, max=3): lambda a, b, c: a + b + c >= 2,
    tag("or", tag("and", A, tag("constant", value="true")), tag("constant", value="false")): (
        lambda a, b, c: a
    ),
}


@pytest.mark.parametrize("formula", FORMULAS, ids=range(len(FORMULAS)))
def test_a_formula_agrees_with_its_truth_table(write, formula):
    exact = sum(
        math.prod(p if x else 1 - p for x, p in zip(state, CHANCES.values(), strict=True))
        for state in itertools.product([False, True], repeat=3)
        if FORMULAS[formula](*state)
    )
    tree = jr.read_fault_tree(write(define("gate", "T", formula), EVENTS))
    np.testing.assert_allclose(tree.probability(), exact, rtol=1e-13)


def test_house_events_labels_and_attributes(write):
    described = '<label> No\n flow &amp; heat</label><attributes><attribute name="x" value="y"/>'
    houses = (tag("house-event", name=name) for name in ("on", "unset"))
    path = write(
        define("gate", "T", described + "</attributes>", tag("xor", A, *houses)),
        define("house-event", "on", tag("constant", value="true")),
        define("house-event", "unset"),
        beside=tag("model-data", EVENTS),
    )
    tree = jr.read_fault_tree(path)
    assert tree.labels == {"T": "No flow & heat"}
    np.testing.assert_allclose(tree.probability(), 0.9)


def test_private_names_are_found_in_their_own_scope_first(write):
    inner = [
        define("gate", "T", tag("and", A, B)),
        define("basic-event", "A", parameter("q")),
        define("parameter", "q", 0.5),
    ]
    path = write(
        define("gate", "T", tag("and", A, tag("gate", name="pump.T"))),
        define("component", "pump", *inner, role="private"),
        define("parameter", "q", 0.9),
        EVENTS,
    )
    tree = jr.read_fault_tree(path)
    assert set(tree.events) == {"A", "B", "F.pump.A"}
    np.testing.assert_allclose(tree.probability(), 0.1 * 0.5 * 0.25)
    np.testing.assert_allclose(jr.read_fault_tree(path, "F.pump.T").probability(), 0.5 * 0.25)


def test_a_fault_tree_may_be_chosen_by_its_name(write):
    other = define("fault-tree", "Other", define("gate", "TOP", C, role="private"))
    path = write(define("gate", "TOP", A, role="private"), EVENTS, beside=other)
    assert jr.read_fault_tree(path, "Other").top == "Other.TOP"
    with pytest.raises(ValueError, match=r'give its path: "F\.TOP", "Other\.TOP"'):
        jr.read_fault_tree(path, "TOP")


def test_the_spellings_of_xfta(tmp_path):
    life = define("basic-event", "A", tag("exponential", 0.01, "<mission-time/>"))
    model = tag("open-psa", define("gate", "T", tag("and", A, "<true/>")), life)
    (path := tmp_path / "model.xml").write_text(f"<!DOCTYPE open-psa>{model}")
    np.testing.assert_allclose(jr.read_fault_tree(path).probability(50), -math.expm1(-0.5))


@pytest.mark.parametrize(
    ("expression", "exact"),
    [
        (tag("sub", 1, 0.25, 0.5), 0.25),
        (tag("div", tag("pi"), 2, 4), math.pi / 8),
        (tag("mean", tag("min", 0.3, 0.2), tag("max", 0.1, 0.6, 0.2)), 0.4),
        (tag("pow", 10, tag("neg", tag("mod", 8, 3))), 0.01),
        (tag("mul", tag("abs", tag("log10", 0.1)), tag("sqrt", 0.25), tag("ceil", 0.2)), 0.5),
        (tag("add", tag("atan", 0.5), tag("floor", 0.9)), math.atan(0.5)),
        (tag("ite", tag("and", tag("leq", 1, 1), tag("not", tag("df", 2, 2))), 0.2, 0.3), 0.2),
        (tag("ite", tag("bool", value="false"), tag("div", 1, 0), 0.3), 0.3),
        (tag("switch", tag("case", tag("gt", 1, 2), 0.1), tag("case", 1, 0.2), 0.3), 0.2),
        (tag("exponential", 1e-18, 100), 1e-16),
        (tag("exponential", 0, TIME), 0),
        (tag("Weibull", 100, 2, 10, 60), -math.expm1(-0.25)),
        (tag("GLM", 0.1, 0.01, 0.03, 50), 0.25 - 0.15 * math.exp(-2)),
        (tag("GLM", 0.1, 0.01, 0.03, 0), 0.1),
        (tag("periodic-test", 1e-3, 120, 30, 390), -math.expm1(-0.12)),
    ],
    ids=itertools.count(),
)
def test_constant_expressions(event, expression, exact):
    np.testing.assert_allclose(event(expression), exact, rtol=1e-12)


def test_laws_of_the_mission_time_become_models(event):
    assert repr(event(tag("exponential", 0.5, TIME))) == "Exponential(rate=0.5)"
    assert repr(event(tag("exponential", 0.5, tag("div", TIME, 4)))) == "Exponential(rate=0.125)"
    assert repr(event(tag("Weibull", 9, 2, 0, TIME), mission=5)) == "Weibull(shape=2.0, scale=9.0)"
    shifted = event(tag("Weibull", 100, 2, 10, TIME))
    np.testing.assert_allclose(shifted.unreliability([5, 60]), [0, -math.expm1(-0.25)])


# SCRAM 0.16.2 gives these at a mission time of 1,000.
FROM_SCRAM = {
    tag("GLM", 0.02, 1e-3, 2e-3, TIME): 0.317733,
    tag("periodic-test", 1e-3, 120, 40, TIME): 0.11308,
    tag("periodic-test", 1e-3, 0.02, 120, 45, TIME): 0.115603,
    tag("periodic-test", 1e-3, 4e-3, 0.02, 120, 45, 0.01, 8, 0, 0.9, 0.05, TIME): 0.133681,
}


@pytest.mark.parametrize("law", FROM_SCRAM, ids=range(len(FROM_SCRAM)))
def test_unavailabilities_agree_with_scram(event, law):
    np.testing.assert_allclose(event(law).unavailability(1000), FROM_SCRAM[law], rtol=5e-6)


def test_a_mission_time_is_never_assumed(write):
    by_hand = tag("sub", 1, tag("exp", tag("mul", -0.01, TIME)))
    path = write(
        define("gate", "T", tag("and", A, B)),
        define("basic-event", "A", by_hand),
        define("basic-event", "B", tag("exponential", 0.02, TIME)),
    )
    with pytest.raises(ValueError, match=r"line 3: <exp> uses the mission time.*Give the mission"):
        jr.read_fault_tree(path)
    tree = jr.read_fault_tree(path, mission=50)
    assert not tree.needs_time
    np.testing.assert_allclose(tree.probability(), math.expm1(-0.5) * math.expm1(-1))


@pytest.mark.parametrize(("unit", "rate"), [("fit", 2e-9), ("years-1", 2 / 8760)])
def test_rates_are_converted_to_hours(event, unit, rate):
    with pytest.warns(UserWarning, match="line 3: .* converted to hours"):
        life = event(
            tag("exponential", parameter("r"), TIME), define("parameter", "r", 2, unit=unit)
        )
    np.testing.assert_allclose(life.rate, rate)


def test_units_that_are_unclear_are_named(event):
    rate = define("parameter", "r", 2, unit="years-1")
    with pytest.raises(ValueError, match="in years, and a time or a rate with no unit"):
        event(tag("exponential", parameter("r"), 1), rate)
    with pytest.raises(ValueError, match='in "years-1" where it needs a time'):
        event(tag("exponential", 1, parameter("r")), rate)
    with pytest.raises(ValueError, match='unit is "fit", but "years-1" at line 4'):
        event(tag("exponential", tag("parameter", name="r", unit="fit"), TIME), rate)
    with pytest.warns(UserWarning, match="used in <div> as it stands"):
        life = event(tag("exponential", tag("div", parameter("r"), 8760), TIME), rate)
    np.testing.assert_allclose(life.rate, 2 / 8760)


SIGMA = math.log(3) / stats.norm.ppf(0.9)
DEVIATES = {
    tag("uniform-deviate", 0.1, 0.4): stats.uniform(0.1, 0.3),
    tag("normal-deviate", 0.3, 0.02): stats.norm(0.3, 0.02),
    tag("lognormal-deviate", -7, 0.5): stats.lognorm(0.5, scale=math.exp(-7)),
    tag("lognormal-deviate", 1e-4, 3, 0.9): stats.lognorm(SIGMA, 0, 1e-4 / math.exp(SIGMA**2 / 2)),
    tag("gamma-deviate", 2, 1e-3): stats.gamma(2, scale=1e-3),
    tag("beta-deviate", 2, 30): stats.beta(2, 30),
    tag("histogram", 0.1, tag("bin", 0.2, 0.7), tag("bin", 0.5, 0.3)): stats.rv_histogram(
        ([0.7, 0.3], [0.1, 0.2, 0.5]), density=False
    ),
}


@pytest.mark.parametrize("deviate", DEVIATES, ids=range(len(DEVIATES)))
def test_a_deviate_has_its_mean_and_its_law(event, deviate):
    np.testing.assert_allclose(event(deviate), DEVIATES[deviate].mean(), rtol=1e-9)
    assert stats.kstest(event(deviate, samples=20_000), DEVIATES[deviate].cdf).pvalue > 1e-3


def test_a_histogram_that_has_two_readings_says_which_it_got(event):
    standard = tag("histogram", 100, tag("bin", 130, 1e-4), tag("bin", 140, 5e-4))
    with pytest.warns(UserWarning, match="read as the standard has it"):
        mean, draws = event(standard), event(standard, samples=4000)
    np.testing.assert_allclose(mean, 2e-4)
    assert set(np.unique(draws)) == {1e-4, 5e-4}
    assert stats.binomtest(int(np.sum(draws == 5e-4)), 4000, 0.25).pvalue > 1e-3
    with pytest.warns(UserWarning, match="read as SCRAM does"):
        mean = event(tag("histogram", 0, tag("bin", 0.2, 3), tag("bin", 0.4, 1)))
    np.testing.assert_allclose(mean, 0.15)


def test_a_shared_parameter_is_drawn_once(write):
    path = write(
        define("gate", "T", tag("and", A, B)),
        define("basic-event", "A", parameter("q")),
        define("basic-event", "B", tag("ite", tag("lt", parameter("q"), 0.5), parameter("q"), 1)),
        define("parameter", "q", tag("uniform-deviate", 0, 1)),
    )
    tree = jr.read_fault_tree(path, samples=50, seed=3)
    q = np.asarray(tree.events["A"])
    np.testing.assert_allclose(tree.probability(), np.where(q < 0.5, q**2, q))
    np.testing.assert_array_equal(jr.read_fault_tree(path, "A", samples=50, seed=3).events["A"], q)
    assert not np.any(jr.read_fault_tree(path, samples=50).events["A"] == q)


def test_stray_samples_are_clipped_with_a_warning(event):
    with pytest.warns(UserWarning, match='line 3: the chance of "A" .* clipped'):
        draws = event(tag("lognormal-deviate", 0.5, 10, 0.95), samples=1000)
    assert draws.max() == 1
    with pytest.warns(UserWarning, match="failure rate in <exponential> .* clipped"):
        life = event(tag("exponential", tag("normal-deviate", 1, 1), TIME), samples=1000)
    assert life.batch_shape == (1000,)


def test_samples_of_a_certain_tree_are_refused(write):
    unused = define("parameter", "q", tag("uniform-deviate", 0, 1))
    with pytest.raises(NothingUncertain, match="no number of this tree has a distribution"):
        jr.read_fault_tree(write(EITHER, EVENTS, unused), samples=10)


@pytest.mark.parametrize(
    ("model", "factors", "by_size"),
    [
        ("beta-factor", {3: 0.2}, [0.8, 0, 0.2]),
        ("MGL", {2: 0.2, 3: 0.3}, [0.8, 0.2 * 0.7 / 2, 0.06]),
        ("MGL", {2: 0.2}, [0.8, 0.1, 0]),
        ("alpha-factor", {1: 0.7, 3: 0.1, 2: 0.2}, [0.7 / 1.4, 0.2 / 1.4, 0.3 / 1.4]),
        ("phi-factor", {1: 0.7, 2: 0.2, 3: 0.1}, [0.7, 0.2, 0.1]),
    ],
)
def test_common_cause_groups(write, model, factors, by_size):
    law = tag("exponential", 0.01, TIME)
    path = write(define("gate", "T", tag("and", A, B)), beside=group(model, factors, chance=law))
    total = -math.expm1(-0.5)
    one, two, three = (1 - share * total for share in by_size)
    exact = 1 - 2 * one * two**2 * three + one**2 * two**3 * three
    np.testing.assert_allclose(jr.read_fault_tree(path).probability(50), exact)
    np.testing.assert_allclose(
        jr.read_fault_tree(path, common_cause=False).probability(50), total**2
    )


def test_a_group_may_be_uncertain(write):
    factors = {1: tag("beta-deviate", 90, 10), 2: tag("beta-deviate", 10, 90)}
    drawn = group("alpha-factor", factors, "AB", tag("uniform-deviate", 0.1, 0.2))
    tree = jr.read_fault_tree(write(EITHER, drawn), samples=9)
    np.testing.assert_array_equal(tree.events["A"], tree.events["B"])
    assert len(np.unique(tree.probability())) == 9


def test_a_model_may_span_files(write, tmp_path):
    (tmp_path / "more data").mkdir()
    data = tmp_path / "more data" / "data.xml"
    data.write_text(tag("opsa-mef", tag("model-data", EVENTS)))
    np.testing.assert_allclose(jr.read_fault_tree([write(EITHER), data]).probability(), 0.325)
    for include in (
        f'<xi:include {XINCLUDE} href="more%20data/data.xml" xpointer="xpointer(/opsa-mef/*)"/>',
        f'<xi:include {XINCLUDE} href="{data.as_uri()}"/>',
        '<include file="more data/data.xml"/>',
    ):
        tree = jr.read_fault_tree(write(EITHER, beside=include))
        np.testing.assert_allclose(tree.probability(), 0.325)
    with pytest.raises(ValueError, match=r'data.xml: line 1: "A" is .* line 3 of .*model.xml'):
        jr.read_fault_tree([write(EITHER, EVENTS), data])


@pytest.mark.parametrize(
    ("include", "message"),
    [
        ('href="https://models.invalid/data.xml"', "is not a local file"),
        ('href="file://models.invalid/data.xml"', "is not a local file"),
        ('href="//models.invalid/data.xml"', "is not a local file"),
        ('href="missing.xml"', "is not a file"),
        ('href="."', "is not a file"),
        ('href="model.xml"', "already part of the model"),
        ('href="model.xml" parse="text"', 'only parse="xml"'),
        ('href="model.xml" xpointer="element(/1/2)"', "only a plain path"),
        ('href="model.xml" xpointer="xpointer(/a/*)"', "finds nothing"),
        ('href="model.xml" xpointer="xpointer(/*/*)"', "already part of the model"),
    ],
)
def test_includes_that_are_refused(write, include, message):
    with pytest.raises(ValueError, match=f"model.xml: line 2: .*{message}"):
        jr.read_fault_tree(write(f"<xi:include {XINCLUDE} {include}/>"))


def test_entities_and_outside_definitions_are_never_read(write, tmp_path):
    path = write(define("gate", "T", "<label>&x;</label>", A), EVENTS)
    text = path.read_text()
    (tmp_path / "x.dtd").write_text('<!ENTITY x "outside">')
    for kind in ('[<!ENTITY x "a">]', '[<!ENTITY x SYSTEM "x.dtd">]', 'SYSTEM "x.dtd"'):
        path.write_text(f"<!DOCTYPE opsa-mef {kind}>{text}")
        with pytest.raises(ValueError, match="entities are not read"):
            jr.read_fault_tree(path)
    path.write_text(f'<!DOCTYPE opsa-mef SYSTEM "absent.dtd">{text.replace("&x;", "")}')
    assert jr.read_fault_tree(path).top == "T"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_the_content_tells_the_format_in_any_encoding(write, encoding):
    path = write(define("gate", "T", "<label>D&#233;faut</label>", A), EVENTS, name="model.dft")
    head = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>\r\n'
    path.write_text(head + path.read_text().replace("&#233;", "é"), encoding)
    assert jr.read_fault_tree(path).labels["T"] == "Défaut"


def test_what_cannot_change_the_tree_gives_a_warning(write):
    sequence = define("event-tree", "E", tag("collect-formula", tag("gate", name="T")))
    beside = sequence + define("initiating-event", "I") + tag("viewer", zoom=2)
    beside += define("substitution", "S", tag("hypothesis", C)) + define("alignment", "L")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = write(define("gate", "T", tag("or", A, B, colour="red")), EVENTS, beside=beside)
        np.testing.assert_allclose(jr.read_fault_tree(path).probability(), 0.325)
    named = ["attribute colour", "event trees", "<viewer>", "substitutions", "alignments"]
    for warning, name in zip(caught, named, strict=True):
        assert name in str(warning.message)
        assert warning.filename == __file__


def gate(name, formula):
    return define("gate", name, formula)


def with_chance(expression):
    return [gate("T", A), define("basic-event", "A", expression)]


T, G = (tag("gate", name=name) for name in "TG")
MISTAKES = {
    'line 3: there are 2 top events, which no gate uses: "T", "G"': [EITHER, gate("G", A), EVENTS],
    'line 3: the gate "T" depends on itself, in a cycle: "T" -> "G" -> "T"': [
        gate("T", G),
        gate("G", T),
    ],
    'line 3: the gate "G" depends on itself': [EITHER, gate("G", G), EVENTS],
    'line 2: the event "A" is not defined.': [EITHER],
    'line 2: the gate "pumps" is not defined. Did you mean "pump"?': [
        gate("pump", tag("gate", name="pumps"))
    ],
    'line 2: "A" is used as a gate, but line 3 defines a basic event': [
        gate("T", tag("gate", name="A")),
        EVENTS,
    ],
    'line 4: "A" is defined twice: here and at line 3': [EITHER, EVENTS, gate("A", B)],
    'line 2: the gate "T" lists "A" 2 times in <atleast>': [
        gate("T", tag("atleast", A, A, B, min=2)),
        EVENTS,
    ],
    "line 2: min is 3, but <atleast> holds only 2": [
        gate("T", tag("atleast", A, B, min=3)),
        EVENTS,
    ],
    'line 2: <atleast> needs min="..."': [gate("T", tag("atleast", A, B)), EVENTS],
    "line 2: <not> holds 2 elements, but must hold 1": [gate("T", tag("not", A, B)), EVENTS],
    "line 2: <define-gate> holds 2 elements": [gate("T", A + B), EVENTS],
    'line 2: <AND> is not supported in a formula. Did you mean "and"?': [
        gate("T", tag("AND", A)),
        EVENTS,
    ],
    'line 2: <or> holds the text "B"': [gate("T", tag("or", A, "B")), EVENTS],
    "line 3: <define-house-event> takes no value. Give it on": [
        gate("T", A),
        define("house-event", "A", value="true"),
    ],
    "line 3: <float> takes no unit": with_chance(tag("float", value="1", unit="fit")),
    "line 2: <atleast> takes no max": [gate("T", tag("atleast", A, B, min=1, max=1)), EVENTS],
    "line 3: not valid XML": [EITHER, "<a></b>"],
    "the model defines no gate": [EVENTS],
    'line 3: the basic event "A" has no chance': with_chance(""),
    'line 3: the chance of "A" is 1.5, but must be a probability': with_chance(1.5),
    'line 3: value is "0,5", but must be a number': with_chance(tag("float", value="0,5")),
    "line 3: the result of <log> is nan": with_chance(tag("log", -1)),
    "line 3: failure rate in <exponential> is -1": with_chance(tag("exponential", -1, TIME)),
    "line 3: <periodic-test> holds 2 elements, but must hold 4 or 5 or 11": with_chance(
        tag("periodic-test", 1, 2)
    ),
    "line 3: the error factor of <lognormal-deviate> is 0.5": with_chance(
        tag("lognormal-deviate", 0.1, 0.5, 0.95)
    ),
    "line 3: <extern-function> is not supported": with_chance(tag("extern-function", name="f")),
    'line 4: the parameter "q" depends on itself': [
        *with_chance(parameter("q")),
        define("parameter", "q", parameter("q")),
    ],
    "line 4: substitutions (<define-substitution>) are not supported, and this one names the": [
        EITHER,
        EVENTS,
        define("substitution", "S", tag("hypothesis", A)),
    ],
    "line 4: alignments and their phases (<define-alignment>) are not supported, and this one": [
        *with_chance(tag("exponential", 1, TIME)),
        define("alignment", "L"),
    ],
    'line 4: <define-CCF-groups> is not supported, and this one names the basic event "B".': [
        EITHER,
        EVENTS,
        define("CCF-groups", "G", B),
    ],
    'line 4: the basic event "A" has a chance at line 3, and another': [
        EITHER,
        EVENTS,
        group("MGL", {2: 0.1}),
    ],
    'line 3: the common-cause group "G" has no factor of level 2': [EITHER, group("MGL", {3: 0.1})],
    "line 3: level is 1, but this group's are 2 to 3": [EITHER, group("MGL", {1: 0.1})],
    'line 3: model is "beta". Choose from': [EITHER, group("beta", {3: 0.1})],
}


@pytest.mark.parametrize("message", MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_named_with_its_file_and_line(write, message):
    with pytest.raises(ValueError, match=re.escape(f"model.xml: {message}")):
        jr.read_fault_tree(write(*MISTAKES[message]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": "t"}, 'the top event "t" is not defined. Did you mean "T"'),
        ({"samples": 0}, "samples is 0"),
        ({"samples": 5, "seed": -1}, "seed is -1"),
        ({"mission": [1, 2]}, "must be one time"),
        ({"common_cause": "no"}, "must be True or False"),
        ({"path": []}, "must be a file's path"),
        ({"path": "absent.xml"}, "absent.xml: cannot read the file"),
    ],
)
def test_bad_arguments(write, options, message):
    with pytest.raises(ValueError, match=message):
        jr.read_fault_tree(**{"path": write(EITHER, EVENTS)} | options)


def test_gates_formulas_and_expressions_may_be_ten_thousand_deep(write):
    depth = 10_000
    chain = [gate(f"G{i}", tag("or", A, tag("gate", name=f"G{i + 1}"))) for i in range(depth)]
    last = gate(f"G{depth}", "<not>" * depth + B + "</not>" * depth)
    number = "<abs>" * depth + '<float value="0.1"/>' + "</abs>" * depth
    events = define("basic-event", "A", number), define("basic-event", "B", 0.25)
    np.testing.assert_allclose(
        jr.read_fault_tree(write(*chain, last, *events)).probability(), 0.325
    )


@pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")
@pytest.mark.parametrize("mission", [20, 165, 170, 1000])
def test_a_model_with_every_law_agrees_with_scram(write, mission):
    laws = [*FROM_SCRAM, tag("Weibull", 900, 1.5, 30, TIME), tag("gamma-deviate", 2, 0.1)]
    names = [tag("basic-event", name=f"E{i}") for i in range(len(laws))]
    path = write(
        gate("T", tag("xor", tag("atleast", *names, min=2), tag("and", A, B))),
        *(define("basic-event", f"E{i}", law) for i, law in enumerate(laws)),
        group("alpha-factor", {1: 0.7, 2: 0.2, 3: 0.1}, chance=tag("exponential", 1e-3, TIME)),
    )
    options = f"--probability true --ccf true --mission-time {mission}".split()
    report = subprocess.run(["scram", *options, path], capture_output=True, text=True, check=True)
    peer = float(re.search(r'<sum-of-products[^>]* probability="([^"]+)"', report.stdout)[1])
    np.testing.assert_allclose(jr.read_fault_tree(path).probability(mission), peer, rtol=5e-6)
