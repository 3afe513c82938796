"""Cursors of the four models."""

import random

import pytest

import scrollql


@pytest.mark.parametrize("model", ["static", "keyset", "dynamic", "fast_forward", None])
@pytest.mark.parametrize("length", [0, 1, 7, 700])
def test_random_moves_match_a_list(numbers, model, length):
    choose = random.Random(length)
    expected = [(n,) for n in range(length)]
    is_forward_only = model in ("fast_forward", None)
    cursor = numbers.cursor(model)
    for _ in range(30):
        cursor.execute("SELECT n FROM t WHERE n < ? ORDER BY n", (length,))
        position = 0
        for _ in range(12):
            distance = choose.choice([choose.randint(-3, 3), choose.randint(-length - 1, length + 1)])
            mode = choose.choice(["relative", "absolute", "fetch"])
            target = position + distance
            value = target if mode == "absolute" else distance
            if mode == "fetch":
                rows = cursor.fetchmany(abs(distance))
                assert rows == expected[position : position + abs(distance)]
                position += len(rows)
            elif is_forward_only and distance < 0:
                with pytest.raises((scrollql.NotSupportedError, IndexError)):
                    cursor.scroll(value, mode)
            elif 0 <= target <= length:
                cursor.scroll(value, mode)
                position = target
            else:
                with pytest.raises(IndexError):
                    cursor.scroll(value, mode)
                position = length if model is None else position
            assert cursor.rownumber == position


@pytest.mark.parametrize(
    ("model", "rowcount", "rest"),
    [
        ("static", 4, [(2, 0), (4, 0), (6, 0)]),
        ("keyset", 4, [(4, 9), (6, 0)]),
        ("dynamic", -1, [(3, 0), (6, 0)]),
    ],
)
def test_what_each_model_sees_of_later_writes(numbers, model, rowcount, rest):
    cursor = numbers.cursor(model).execute("SELECT n, parity FROM t WHERE n < 8 AND parity = 0 ORDER BY n")
    assert (cursor.model, cursor.rowcount, cursor.fetchone()) == (model, rowcount, (0, 0))
    numbers.executescript("""
        DELETE FROM t WHERE n = 2; UPDATE t SET parity = 0 WHERE n = 3; UPDATE t SET parity = 9 WHERE n = 4
    """)
    assert cursor.fetchall() == rest


def test_a_jump_reads_no_rows_on_the_way(numbers):
    cursor = numbers.cursor("static").execute("SELECT a.n, b.n FROM t a, t b ORDER BY a.n, b.n")
    cursor.scroll(75_000_042, "absolute")
    assert (cursor.fetchone(), cursor.rowcount, cursor.rows_read < 10) == ((7500, 42), 10**8, True)


def test_a_conversion_shows_and_an_unknown_model_is_refused(numbers):
    assert numbers.cursor("dynamic").execute("SELECT count(*) FROM t").model == "static"
    with pytest.raises(ValueError, match="fast_forward"):
        numbers.cursor("sideways")
