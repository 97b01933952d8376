import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.scoring import with_faults

from ampfit.evaluation.ranking import Row, group_seeds, rank, runs_called


def row(model, validation, speed, test=0.5, capture="amp", data_hash="one", **rest):
    metrics = {"validation_esr": validation, "times_real_time": speed, "esr": test}
    return Row(capture, model, data_hash, metrics, **rest)


ROWS = [row("small", 0.05, 90), row("huge", 0.01, 0.5), row("poor", 0.06, 8), row("medium", 0.02, 10)]


def test_order_front_and_recommendation():
    (ranking,) = rank(ROWS)
    assert [(e.rank, e.label, e.pareto, e.recommended) for e in ranking.entries] == [
        (1, "huge", True, False),
        (2, "medium", True, True),
        (3, "small", True, False),
        (4, "poor", False, False),
    ]


def test_the_recommendation_follows_the_wanted_speed():
    chosen = [rank(ROWS, speed)[0].recommended for speed in (0, 10, 10.1, 100)]
    assert [entry and entry.label for entry in chosen] == ["huge", "medium", "small", None]


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 4), st.floats(0, 1)), min_size=1, max_size=8))
def test_test_figures_never_change_a_choice(runs):
    def choices(flip):
        rows = [row(str(i), v, s, 1 - t if flip else t) for i, (v, s, t) in enumerate(runs)]
        return [(e.label, e.rank, e.pareto, e.recommended) for e in rank(rows)[0].entries]

    assert choices(flip=False) == choices(flip=True)


def test_other_data_is_ranked_apart():
    rankings = rank([row("a", 0.5, 5), row("b", 0.1, 9, data_hash="two"), row("c", 0.1, 9, capture="fuzz")])
    assert [[(e.label, e.rank, e.recommended) for e in r.entries] for r in rankings] == [
        [(name, 1, True)] for name in "abc"
    ]


def test_a_run_without_a_validation_figure_is_listed_last_and_never_chosen():
    rows = [row("diverged", math.nan, 99), Row("amp", "failed", "one", {}), row("fine", 0.9, 2)]
    entries = rank(rows)[0].entries
    assert [(e.rank, e.pareto, e.recommended) for e in entries] == [
        (1, True, True),
        *[(None, False, False)] * 2,
    ]


def test_equal_runs_share_the_front():
    entries = rank([row("a", 0.1, 5), row("b", 0.1, 5), row("c", 0.1, 4)])[0].entries
    assert [entry.pareto for entry in entries] == [True, True, False]


def test_namesakes_are_told_apart_by_the_overrides_that_differ():
    rows = [row("lstm", 1 / n, 5, overrides=f"model=lstm model.hidden={n}") for n in (16, 32)]
    entries = rank([*rows, row("a2", 0.9, 5, overrides="model=a2")])[0].entries
    assert [entry.label for entry in entries] == ["lstm hidden=32", "lstm hidden=16", "a2"]


@pytest.mark.parametrize(
    ("faulty", "words", "sound", "winner"),
    [
        (0.01, ["whine"], 0.039, "sound"),
        (0.01, ["whine"], 0.041, "faulty"),
        (0.01, ["spikes"], 0.019, "sound"),
        (0.01, ["spikes"], 0.021, "faulty"),
        (0.01, ["DC", "sticks"], 0.039, "sound"),
        (1e-6, ["aliasing"], 0.0019, "sound"),
    ],
)
def test_a_fault_loses_to_a_sound_model_of_comparable_error(faulty, words, sound, winner):
    (ranking,) = rank([with_faults(row("faulty", faulty, 9), *words), with_faults(row("sound", sound, 9))])
    assert ranking.entries[0].label == ranking.recommended.label == winner
    assert [entry.label for entry in ranking.passed_over] == ["faulty"] * (winner == "sound")


@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.integers(0, 2), st.sampled_from([None, "", "whine", "DC"])),
        min_size=1,
    )
)
def test_an_untested_run_stands_where_it_would_if_no_run_were_tested(runs):
    plain = [row(str(index), error / 100, speed) for index, (error, speed, _) in enumerate(runs)]
    mixed = [r if run[2] is None else with_faults(r, run[2]) for r, run in zip(plain, runs, strict=True)]

    def standing(rows):
        entries = rank(rows)[0].entries
        return [(e.label, e.rank, e.pareto, e.recommended) for e in entries if runs[int(e.label)][2] is None]

    assert standing(mixed) == standing(plain)
    assert all(rival.row.faults for rival in rank(mixed)[0].passed_over[:1])


def test_another_objective_ranks_by_itself():
    rows = [
        Row("song", name, "", {"loss_db": db}, objective="loss_db") for name, db in (("a", -3), ("b", -9))
    ]
    for runs in (rows, [with_faults(rows[0]), with_faults(rows[1], "DC")]):
        assert rank(runs, min_speed=0)[0].recommended.label == "b"


def seeds(name, *errors, **rest):
    return [
        row(
            f"{name}_seed{n}", error, 10, recipe=name, seed=str(n), overrides=f"x=1 training.seed={n}", **rest
        )
        for n, error in enumerate(errors)
    ]


def test_a_recipes_seeds_rank_by_their_mean_and_not_by_the_luckiest():
    (ranking,) = rank(group_seeds([*seeds("lucky", 0.09, 0.01, 0.05), *seeds("steady", 0.03, 0.03), ROWS[2]]))
    assert [(entry.label, len(entry.row.seeds)) for entry in ranking.entries] == [
        ("steady", 2),
        ("lucky", 3),
        ("poor", 0),
    ]
    lucky = ranking.entries[1].row
    assert (lucky.metrics["validation_esr"], lucky.spread["validation_esr"]) == pytest.approx((0.05, 0.04))
    assert (lucky.overrides, [run.seed for run in lucky.seeds]) == ("x=1", ["1", "2", "0"])


def test_a_seed_counts_once_and_only_on_its_own_data():
    promoted, retrained = (row("best", error, 10, recipe="a", seed="0") for error in (0.01, 0.02))
    (mean,) = group_seeds([*seeds("a", 0.01, 0.03), promoted])
    assert (len(mean.seeds), mean.metrics["validation_esr"]) == (2, pytest.approx(0.02))
    assert [len(each.seeds) for each in group_seeds([*seeds("a", 0.01, 0.03), retrained])] == [2, 0]
    apart = [
        *seeds("a", 0.01),
        seeds("a", 0, 0.02, data_hash="two")[1],
        seeds("a", 0, 0, math.nan)[2],
        promoted,
    ]
    assert not any(each.seeds for each in group_seeds(apart)) and len(group_seeds(apart)) == 4


def test_a_recipes_name_stands_for_the_seed_that_ranks_best_on_all_captures():
    rows = [*seeds("a", 0.1, 0.2, 0.3), *seeds("a", 0.3, 0.1, 0.2, capture="pedal"), *ROWS]
    assert [(run.capture, run.seed) for run in runs_called("a", rows)] == [("amp", "1"), ("pedal", "1")]
    assert [run.seed for run in runs_called("a_seed2", rows)] == ["2", "2"]
    assert (runs_called("small", rows), runs_called("none", rows)) == ([ROWS[0]], [])
