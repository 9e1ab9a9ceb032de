"""What `make stress` makes of the outcomes of its runs."""

from loopwright.scenarios.expectations import Breach
from loopwright.simulation.stress.case import Outcome
from loopwright.simulation.workers import Crash
from stress.run import Tally

LATE, HELD = ("trips-are-written", "late"), ("stops-hold", "motor")


def tally_of(ways_by_seed):
    tally = Tally()
    for seed, ways in ways_by_seed.items():
        tally.add(
            seed, Outcome([Breach(name, 5.0, f"in {seed}", rule, "DO1") for name, rule in ways], 1800.0)
        )
    return tally


def test_it_passes_only_if_no_rule_is_broken():
    assert tally_of({0: [], 1: []}).passes()
    assert not tally_of({0: [], 1: [LATE]}).passes()


def test_a_run_that_could_not_be_played_to_its_end_fails_it():
    for outcome in (Crash("it raised"), Outcome([], 3.0, warnings=["it raised"])):
        tally = Tally()
        tally.add(7, outcome)
        assert not tally.passes()
        assert list(tally.lines())[-1].startswith("ERROR seed 7: ")


def test_it_counts_seeds_and_names_the_lowest_in_whatever_order_they_finish():
    assert list(tally_of({9: [LATE, LATE], 4: [LATE], 5: []}).lines()) == [
        "3 runs, 1.5 plant hours",
        "trips-are-written:late: broken by 2 of the seeds, first by 4",
        "  at 5s: in 4",
    ]


def test_it_saves_the_first_failures_of_each_rule_that_is_asked_for():
    tally = tally_of({9: [LATE], 4: [LATE], 6: [LATE], 8: [HELD]})
    for only, seeds in ((None, [8, 4, 6]), ("stops-hold", [8]), ("trips-are-written:late", [4, 6])):
        assert [seed for seed, _ in tally.first_failures(2, only)] == seeds
