"""Killed and competing runs end with the results of an undisturbed one."""

import random
from collections import Counter
from itertools import count

import pytest

from tests.faults.size import IS_FULL
from tests.faults.victim import Victim
from tests.scale.story import Story, command, damage_in

PLACES = ["sqlite", "postgres-s3"]


@pytest.fixture
def new_story(request, tmp_path):
    numbers, places = count(), dict
    if request.param != "sqlite":
        database, bucket = map(request.getfixturevalue, ("postgres", "s3"))
        places = lambda: {"catalog": database(), "bucket": bucket}  # noqa: E731
    return lambda: Story(tmp_path / f"site-{next(numbers)}", **places())


@pytest.mark.parametrize("new_story", PLACES if IS_FULL else PLACES[:1], indirect=True)
def test_kills_at_random_moments(new_story, hook, reference):
    chance, kills = random.Random(0), Counter()
    # How long each step takes: a guess, until one has been seen to finish.
    takes_s = [0.5, 0.5, 0.3, 0.05, 0.3]
    if IS_FULL:
        steps = new_story().steps("--direct")
        for index, victim in enumerate(Victim(*step) for step in steps):
            victim.start().finish()
            takes_s[index] = victim.took_s
    while kills.total() < (50 if IS_FULL else 3):
        story = new_story()
        hook.messages.clear()
        for index, step in enumerate(story.steps("--direct")):
            before = story.damage()
            victim = Victim(*step).start()
            if victim.kill_after(chance.random() * takes_s[index]):
                kills[step[0]] += 1
                assert story.damage() in (before, damage_in(reference[index])), (
                    "a mix of old and new"
                )
                command(*step)
            else:
                takes_s[index] = victim.took_s
            if IS_FULL or index == len(reference) - 1:
                story.check(reference[index], hook)
    print(f"Killed {kills.total()} commands: {dict(kills)}")


@pytest.mark.parametrize("new_story", PLACES, indirect=True)
def test_two_runs_at_once_also_on_a_store_that_does_not_exist_yet(new_story, hook, reference):
    for _ in range(5 if IS_FULL else 1):
        story = new_story()
        hook.messages.clear()
        for index, step in zip(range(4 if IS_FULL else 1), story.steps("--direct"), strict=False):
            victims = [Victim(*step), Victim(*step), Victim("status", story.path)]
            statuses = [victim.finish() for victim in [each.start() for each in victims]]
            # In the second step the run that comes first refuses a file.
            assert sorted(statuses) == [0, 0, int(index == 1)]
            story.check(reference[index], hook)
        bodies = [message["message"] for message in hook.messages]
        assert len(bodies) == len(set(bodies))
