"""Each row of a member file is valued rightly, or refused with the option that settles it."""

import datetime
import re
import tomllib

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import dynhedge as dh


@pytest.fixture
def read(tmp_path):
    """Reads a file whose lines are separated by bars."""

    def read(text, **options):
        (tmp_path / "m.csv").write_text(text.replace("|", "\n"))
        return dh.read_members(tmp_path / "m.csv", **options)

    return read


def options_named_in(message):
    """Each `key = value` that a message offers, as a user would copy it into a scenario."""
    found = re.findall(r'\b\w+ = (?:\{[^}]*\}|\[[^\]]*\]|"\w+"|\d+)', message)
    return [tomllib.loads(each) for each in found]


def test_those_who_have_died_or_left_are_counted_and_not_valued(read):
    rows = "|".join(
        f"M,70,1000,{s}" for s in ("Pensioner", "DECEASED", "transferred-out", "lapsed")
    )
    with pytest.warns(dh.InputWarning, match="left out 3 members of 4: 1 deceased, 1 transferred"):
        [policy] = read(f"sex,age,pension,status|{rows}")
    assert (policy.amount, policy.lives) == (1000, 1)


def test_a_date_of_death_counts_only_up_to_the_valuation(read):
    text = "sex,age,pension,died on|M,70,1,2024-03-01|M,71,1,2025-03-01|M,72,1,"
    with pytest.warns(dh.InputWarning, match="1 with a date of death"):
        policies = read(text, columns={"death": "died on"}, valuation_date="2024-12-31")
    assert [policy.age for policy in policies] == [71, 72]


@pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
@pytest.mark.parametrize(
    ("text", "cause", "wanted"),
    [
        ("sex,age,pension,status|M,40,1,active", "needs a start_age", {"start": 25}),
        ("sex,age,pension,NPA|M,45,1,67", "may say when this pension starts", {"start": 22}),
        ("sex,age,pension,Pensioenleeftijd|M,45,1,67", "may say when", {"start": 22}),
        ("sex,age,pension,date of death|M,70,1,2020-01-01|M,71,1,", "date of death", {"age": 71}),
        ("sex,age,pension,indexation|M,70,1,#N/A", "spreadsheet's error", {"indexation": 0}),
        ("sex,age,pension,end_age|M,70,1,0", "found 0", {"end": None}),
        ("sex,age,pension,count|M,70,4e7,800", "may be the total", {"amount": 4e7, "lives": 800}),
        (
            "sex,age,pension,spouse_age,spouse_fraction|M,70,1,0,",
            "under 16",
            {"spouse": None},
        ),
        (
            "sex,age,pension,spouse_fraction|M,70,1,0.6",
            "needs both an age and a fraction",
            {"spouse": dh.Spouse(population="female", age=67, fraction=0.6)},
        ),
    ],
)
def test_a_doubtful_row_is_refused_and_the_first_advice_works(read, text, cause, wanted):
    with pytest.raises(dh.InputError, match=f"m.csv: line [12].*{cause}") as refusal:
        read(text)
    [policy] = read(text, **options_named_in(refusal.value.cause)[0])
    assert {name: getattr(policy, name) for name in wanted} == wanted


def test_an_unknown_status_is_refused_until_it_is_given_a_meaning(read):
    text = "sex,age,pension,NRA,status|M,60,1,65,PUP"
    with pytest.raises(dh.InputError, match=r'statuses = \{ "PUP" = '):
        read(text)
    assert read(text, statuses={"pup": "deferred"})[0].start == 5
    assert read(text, statuses={"PUP": "pensioner"})[0].start == 0


def test_a_retirement_age_of_zero_does_not_start_a_deferred_pension(read):
    text = "sex,age,status,pension,NRA|M,50,deferred,1,0"
    with pytest.raises(dh.InputError, match="no age to retire at"):
        read(text)
    with pytest.raises(dh.InputError, match="needs a start_age"):
        read(text, blank={"start_age": "0"})
    assert read(text, blank={"start_age": "0"}, start_age=65)[0].start == 15


def test_headings_give_periods_percentages_and_spouses_amounts(read):
    [policy] = read(
        "sex,age,monthly pension,spouse age,spouse %,indexation (%)|M,70,1000,67,50,2.5"
    )
    assert (policy.amount, policy.indexation, policy.spouse.fraction) == (12_000, 0.025, 0.5)
    [policy] = read("sex,age,pension,spouse age,spouse pension|M,70,1000,67,600")
    assert policy.spouse.fraction == 0.6


def test_one_column_of_dates_settles_the_order_of_another(read):
    text = "sex,dob,pension,spouse_birth,spouse_fraction|M,25/03/1950,1,03/11/1953,0.5"
    assert read(text, valuation_date="2024-12-31", age_at="last-birthday")[0].spouse.age == 71
    assert read(text, valuation_date="2024-06-30", age_at="last-birthday")[0].spouse.age == 70


def test_a_workbook_says_from_which_day_it_counts(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.epoch = CALENDAR_MAC_1904
    days = (datetime.date(1954, 12, 31) - datetime.date(1904, 1, 1)).days
    workbook.active.append(["sex", "date of birth", "pension"])
    workbook.active.append(["M", days, 1])
    workbook.save(tmp_path / "m.xlsx")
    assert dh.read_members(tmp_path / "m.xlsx", valuation_date="2024-12-31")[0].age == 70


def test_a_member_is_a_hand_written_annuity_on_one_life(read):
    [policy] = read("sex,age,pension|M,70,1000")
    assert policy == dh.Annuity(population="male", age=70, amount=1000, lives=1, name=policy.name)


def test_rows_with_one_id_die_together():
    def luck(frame):
        policies = dh.read_members(frame.assign(age=70), population="book")
        return sum(policy.amount**2 / policy.lives for policy in policies)

    tranches = pd.DataFrame({"id": ["A", "A", "B"], "pension": [100, 300, 200]})
    tranches["indexation"] = [0, 0.02, 0]
    assert luck(tranches) == pytest.approx(400**2 + 200**2)
    assert luck(tranches.drop(columns="id")) == pytest.approx(100**2 + 300**2 + 200**2)
