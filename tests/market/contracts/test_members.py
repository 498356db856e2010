from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dynhedge as dh
from tests import cases

CLEAN = """id,sex,age,kind,amount,start_age,term,indexation,premium
1,M,60,annuity,1000,65,,2%,
2,male,70,annuity,3000,65,,,
3,male,70,annuity,1000,65,,,
4,F,45,term,50000,,20,,100
5,female,50,whole life,20000,,,,
"""
POPULATIONS = {"male": "book", "female": "reference"}


def read(tmp_path, text=CLEAN, **options):
    (tmp_path / "members.csv").write_text(text)
    return dh.read_members(tmp_path / "members.csv", **{"population": POPULATIONS} | options)


def test_members_with_the_same_terms_are_grouped_unless_their_own_deaths_count(tmp_path):
    grouped = read(tmp_path, micro_risk=False)
    assert [policy.amount for policy in grouped] == [1000, 4000, 50000, 20000]
    assert [replace(policy, name="") for policy in read(tmp_path, payments="annual")] == [
        dh.Annuity(
            population="book",
            age=60,
            start=5,
            amount=1000,
            indexation=0.02,
            payments="annual",
            lives=1,
        ),
        dh.Annuity(population="book", age=70, amount=3000, payments="annual", lives=1),
        dh.Annuity(population="book", age=70, amount=1000, payments="annual", lives=1),
        dh.Insurance(population="reference", age=45, end=20, amount=50000, premium=100, lives=1),
        dh.Insurance(population="reference", age=50, amount=20000, lives=1),
    ]


def test_a_workbook_gives_the_same(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Our members"])
    for line in CLEAN.splitlines():
        book.active.append(
            [int(cell) if cell.isdigit() else cell or None for cell in line.split(",")]
        )
    book.save(tmp_path / "members.xlsx")
    found = dh.read_members(tmp_path / "members.xlsx", population=POPULATIONS)
    assert [replace(p, name="") for p in found] == [replace(p, name="") for p in read(tmp_path)]


def test_splitting_a_member_into_two_halves_changes_nothing(tmp_path):
    whole = "sex,age,amount,lives\nm,60,1000,1\nm,66,500,1\n"
    halves = "sex,age,amount,lives\nm,60,1000,0.5\nm,66,500,1\nm,60,1000,0.5\n"
    assert read(tmp_path, halves) == read(tmp_path, whole)
    two_people = "sex,age,amount\nm,60,500\nm,66,500\nm,60,500\n"
    assert read(tmp_path, two_people, micro_risk=False) == read(tmp_path, whole, micro_risk=False)


def test_many_members_become_their_cohorts(tmp_path):
    generator = np.random.default_rng(0)
    columns = {
        "sex": generator.choice(["m", "f"], 20_000),
        "age": generator.integers(50, 90, 20_000),
    }
    members = pd.DataFrame(columns | {"amount": generator.integers(1, 9000, 20_000)})
    policies = read(tmp_path, members.to_csv(index=False), micro_risk=False)
    assert len(policies) == 80
    assert sum(policy.amount for policy in policies) == members["amount"].sum()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3,male,70", "3,male,", "line 4, column 'age': expected a number, found none"),
        ("3,male,70", "3,male,70.5", "line 4, column 'age': found 70.5; expected a whole age"),
        ("3,male,70", "3,male,170", "line 4, column 'age': expected a number of at most 130"),
        ("3,male", "3,x", "line 4, column 'sex': found 'x'"),
        ("3000", "-3000", "line 3, column 'amount': found -3000"),
        ("3000", "3OOO", "line 3, column 'amount': expected a number"),
        ("whole life", "endowment", "line 6, column 'kind': found 'endowment'"),
        (",20,,100", ",,,100", "line 5, column 'kind': term insurance has an end"),
        ("2%", "2", "line 2, column 'indexation': expected a number below 0.5"),
        ("2%,", "2%,5", "line 2, column 'premium': only insurance has a premium"),
        ("5,female,50,whole life,20000,,,,", "5", "line 6, column 'age'"),
        ("amount", "amont", "line 1: expected a column 'amount'"),
    ],
)
def test_a_bad_row_is_named(tmp_path, old, new, message):
    with pytest.raises(dh.InputError, match=f"members.csv: {message}"):
        read(tmp_path, CLEAN.replace(old, new))


def test_what_is_not_used_is_reported(tmp_path):
    text = CLEAN.replace("indexation", "indexing") + "Total,,,,75000\n"
    with pytest.warns(
        dh.InputWarning, match=r"not used: the column 'indexing', line 7 \('Total'\)"
    ):
        assert len(read(tmp_path, text)) == 5


def test_a_member_whom_the_curves_do_not_cover_is_named(tmp_path):
    curve = dh.YieldCurve.from_zero_rates([58], [0.03])
    with pytest.raises(
        dh.InputError, match=r"liabilities \(members.csv, line 2\).end: 60 years is past"
    ):
        cases.problem(read(tmp_path), curve=curve)
    assert cases.problem(read(tmp_path), curve=curve.extended(80)).liability_value > 0


def test_headings_say_what_the_rows_leave_out(tmp_path):
    [policy] = read(tmp_path, "population,age,sum assured,term\nM,40,1e5,20", population=None)
    assert (type(policy), policy.population) == (dh.Insurance, "M")
    [policy] = read(tmp_path, "sex,age,pension\nM,70,100", population=None)
    assert (type(policy), policy.population) == (dh.Annuity, "male")
    assert read(tmp_path, "sex,age,amount\n2,70,1", population={2: "f"})[0].population == "f"
    with pytest.raises(dh.InputError, match="line 2, column 'end_age': found 65; expected an age"):
        read(tmp_path, "sex,age,amount,end_age\nM,70,1,65")
