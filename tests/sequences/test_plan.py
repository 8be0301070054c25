import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rydlab_sequences import Plan

repetitions = st.lists(st.integers(0, 200_000), min_size=1, max_size=12).filter(any).map(np.array)


@given(repetitions, st.integers(1, 12), st.integers(1, 7), st.integers(1, 3), st.sampled_from([2**20 - 1, 7777]))
def test_every_row_gets_exactly_its_repetitions(wanted, passes, rows_per_block, realisations, max_shots):
    plan = Plan(
        [wanted, wanted[::-1]],
        rows_per_block=rows_per_block,
        seed=1,
        realisations=realisations,
        passes=passes,
        max_shots=max_shots,
    )
    taken = np.zeros((realisations, len(wanted)), dtype=int)
    for block in plan:
        assert 0 < len(set(block.rows)) == len(block.rows) <= rows_per_block
        assert block.shots <= max_shots
        assert len(str(block.shots).rstrip("0")) == 1
        taken[block.realisation, block.rows] += block.shots
    assert (taken == wanted + wanted[::-1]).all()
    assert plan.visits == sum(len(block.rows) for block in plan)


def test_a_block_is_the_same_however_it_is_reached():
    def plan(seed):
        return Plan([np.full(40, 1000)], rows_per_block=7, seed=seed, realisations=2, passes=3)

    in_turn = list(plan(5))
    for index in (30, 2, 17):
        assert plan(5)[index].rows.tolist() == in_turn[index].rows.tolist()
        assert plan(5)[index].seed == in_turn[index].seed
    assert len({block.seed for block in in_turn}) == len(in_turn)
    assert plan(6)[0].rows.tolist() != in_turn[0].rows.tolist()


def test_each_pass_covers_the_grid_in_an_order_of_its_own():
    passes = [block.rows.tolist() for block in Plan([np.full(30, 1000)], rows_per_block=30, seed=0, passes=4)]
    assert all(sorted(rows) == list(range(30)) for rows in passes)
    assert len(set(map(tuple, passes))) == len(passes) > 3


def test_without_shuffling_the_grid_is_walked_in_order():
    plan = Plan([np.full(5, 10)], rows_per_block=9, seed=0, shuffle=False)
    assert plan[0].rows.tolist() == [0, 1, 2, 3, 4]


@given(st.integers(1, 5), st.integers(1, 7), st.integers(1, 250), st.booleans())
def test_a_block_has_one_setting_and_every_row_gets_its_shots(count, rows_per_block, repetitions, shuffle):
    settings = np.arange(30) % count
    stages = [np.full(30, repetitions)]
    plan = Plan(stages, rows_per_block=rows_per_block, seed=3, passes=3, shuffle=shuffle, settings=settings)
    shots = np.zeros(30, dtype=int)
    for block in plan:
        assert set(settings[block.rows]) == {block.setting}
        assert len(block.rows) <= rows_per_block
        shots[block.rows] += block.shots
    assert (shots == repetitions).all()


def test_an_endless_plan_goes_round_in_new_orders():
    once, endless = (Plan([np.full(20, 4)], rows_per_block=20, seed=1, passes=2, endless=e) for e in (False, True))
    orders = [tuple(endless[index].rows) for index in (0, 1, 2, 3, 10**9)]
    assert orders[:2] == [tuple(block.rows) for block in once]
    assert len(set(orders)) == 5
    assert all(sorted(order) == list(range(20)) for order in orders)
    assert endless.has(10**9)
    assert not once.has(2)
