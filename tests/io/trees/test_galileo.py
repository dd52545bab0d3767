"""Galileo files: each statement's meaning, and each mistake's message."""

import math
import re

import pytest
from scipy import stats

import jaxrel as jr

EVENTS = '"A" lambda=1 dorm=0;\n"B" lambda=2 dorm=0.5;\n"C" lambda=3;\n'
PLAIN = f'toplevel "T";\n"T" wsp "A" "B";\n{EVENTS}'


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "tree.dft"
        path.write_bytes(text.encode(encoding))
        return jr.read_fault_tree(path, **options)

    return read


@pytest.mark.parametrize(
    ("word", "kind", "options"),
    [
        *((x, x, {}) for x in ("and", "or", "pand", "por")),
        *((x, "spare", {}) for x in ("wsp", "csp", "hsp", "spare")),
        *((x, "atleast", {"k": 2}) for x in ("2of2", "vot2")),
        *((x, "pand", {}) for x in ("pand-incl", "pand<=")),
        *((x, "por", {"exclusive": True}) for x in ("por-excl", "por<")),
    ],
)
def test_each_kind_of_gate(read, word, kind, options):
    assert read(PLAIN.replace("wsp", word)).gates == {"T": jr.Gate(kind, ["A", "B"], **options)}


@pytest.mark.parametrize(
    ("word", "kind", "chance"),
    [("fdep", "fdep", 1), ("pdep=0.25", "fdep", 0.25), ("seq", "seq", 1), ("mutex", "mutex", 1)],
)
def test_constraints_need_not_hang_below_the_top(read, word, kind, chance):
    tree = read(f'{PLAIN}"X" {word} "C" "A";')
    assert tree.gates["X"] == jr.Gate(kind, ["C", "A"], chance=chance)


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ("lambda=0.5 dorm=0", stats.expon(scale=2).cdf(3)),
        ("lambda=1/2 cov=1 res=0 repl=1 repair=0", stats.expon(scale=2).cdf(3)),
        ("lambda=0.5 phases=3 interval=1", stats.gamma(3, scale=2).cdf(3)),
        ("lambda=0.00e-00", 0),
        ("prob=0.25", 0.25),
        ("rate=4 shape=2", stats.weibull_min(2, scale=4).cdf(3)),
        ("mean=0 stddev=2", stats.lognorm(2).cdf(3)),
    ],
)
def test_each_kind_of_event(read, attributes, expected):
    tree = read(f'toplevel "A";\n"A" {attributes};')
    assert tree.probability(3) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN, "utf-16"),
        ("// a; comment\r" + PLAIN.replace("\n", "\r"), "utf-8"),
        (PLAIN.replace('"', ""), "utf-8"),
        (PLAIN.replace("\n", " "), "utf-8"),
        (PLAIN.replace(" ", "\n\t"), "utf-8"),
        (PLAIN.replace("=", " = ").replace("wsp", "WSP"), "utf-8"),
        (PLAIN.replace(";\n", '; // "A"; é\n/* or\n; */'), "utf-8"),
        (PLAIN.replace('"A"', '"pump 1; // and"'), "utf-8"),
        ("\n".join(reversed(PLAIN.splitlines())), "utf-8"),
    ],
)
def test_the_layout_does_not_matter(read, text, encoding):
    # The integral of exp(-s) (1 - exp(-s - 2 (1 - s))) from 0 to 1.
    assert read(text, encoding).probability(1) == pytest.approx(1 - math.exp(-1) - math.exp(-2))


def test_another_top_may_be_chosen(read):
    assert read(PLAIN, top="C").mean() == pytest.approx(1 / 3)
    assert read(EVENTS, top="B").mean() == pytest.approx(1 / 2)


def test_a_cold_spare_with_no_dormancy_is_hot_and_gets_a_warning(read):
    with pytest.warns(UserWarning, match='line 5: "C" is a spare of the csp gate "T"'):
        tree = read(PLAIN.replace('wsp "A" "B"', 'csp "A" "C"'))
    assert tree.probability(1) == pytest.approx(math.expm1(-1) * math.expm1(-3))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dorm=0.5", "repair=3", 'line 4: "B" has "repair=3", but repair is not supported'),
        ("dorm=0.5", "cov=0.9", "imperfect coverage is not supported"),
        ("dorm=0.5", "res=0.1", "restoration is not supported"),
        ("dorm=0.5", "repl=2", "replication is not supported"),
        ("lambda=3", '3insp2 "A"', 'line 5: "C" is an inspection (3insp2)'),
        ("lambda=3", 'ru_f "A"', '"C" is a repair unit'),
        ('"C" lambda=3', "param x", "line 5: parameters are not supported"),
        ("dorm=0.5", "drom=0.5", 'Did you mean "dorm"'),
        ("dorm=0.5", "dorm=0,5", "Write a decimal point"),
        ("dorm=0.5", "lambda=2", '"B" has lambda= twice'),
        ("dorm=0.5", "prob=0.5", '"B" has lambda= and prob=, but must have one of'),
        ("lambda=2", "lambda=-2", 'line 4: "B" has "lambda=-2", but it must be'),
        ("lambda=2", "lambda=nan", 'line 4: "B" has "lambda=nan", but it must be'),
        ("lambda=3", 'pdep=2 "A" "B"', "must be from 0 to 1"),
        ("wsp", "2of3", 'line 2: "T" is a 2of3 gate, but has 2 inputs'),
        ("wsp", "vot3", 'line 2: in "T", k is 3'),
        ("wsp", "nand", 'line 2: "T" is of the unknown kind "nand"'),
        ('"A" "B"', '"A" "D"', 'line 2: "T" has the input "D", which is not defined'),
        ('"A" "B"', '"A" "T"', "line 2: The gates form a cycle"),
        ('"B";', '"B"', 'line 2: "T" has lambda=1 among its inputs. Is its semicolon missing?'),
        ("dorm=0;", "dorm=0", "Is a semicolon missing before it?"),
        ("lambda=3;", "lambda=3", "does not end with a semicolon"),
        ('"C"', '"A"', 'line 5: "A" is already defined on line 3'),
        ('"C"', '"C', "line 5: a name opens with a quotation mark"),
        ('"C"', "/*", "line 5: a comment opens with /*"),
        ('"C"', "\u201cC\u201d", "curly quotation mark"),
        ('toplevel "T";', "", "it names no top event"),
        ('"C" lambda=3', 'toplevel "A"', "line 1 already has a toplevel"),
    ],
)
def test_mistakes_and_what_is_not_supported_are_named(read, old, new, message):
    with pytest.raises(ValueError, match=r"tree\.dft.*" + re.escape(message)):
        read(PLAIN.replace(old, new))


def test_a_tree_ten_thousand_gates_deep(read):
    gates = "".join(f"G{i} or G{i + 1};\n" for i in range(10_000))
    assert read(f"toplevel G0;\n{gates}G10000 prob=0.25;").probability() == 0.25
