"""The generated plants cover what is registered, are the same each time, and work."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

from loopwright.plantfile.plant import Plant
from loopwright.plantfile.registry import Registry
from loopwright.plantfile.sections import Header
from loopwright.simulation.simulator import Simulation
from stress.generator import generated_document, generated_plant, generated_text


@pytest.fixture(scope="module")
def documents():
    return [generated_document(seed) for seed in range(300)]


def types_in(document, section):
    return {entry["type"] for entry in document[section].values()}


@pytest.mark.parametrize("section", ["blocks", "devices"])
def test_every_registered_type_is_in_a_generated_plant_that_loads(documents, section):
    missing = set(Registry().names(section))
    for seed, document in enumerate(documents):
        if missing & types_in(document, section):
            missing -= types_in(generated_plant(seed).document, section)
    assert not missing, "add a recipe for each to tests/stress/generator, or raise its weight"


def test_every_restart_policy_is_in_a_generated_plant(documents):
    policies = get_args(Header.model_fields["restart"].annotation)
    assert {document["restart"] for document in documents} == set(policies)


def test_seeds_give_different_plants_and_most_are_small(documents):
    assert len({repr([one["devices"], one["blocks"]]) for one in documents}) == len(documents)
    small = [one for one in documents if len(one["devices"]) <= 3 and 2 <= len(one["blocks"]) <= 10]
    assert len(small) > 0.9 * len(documents)


def test_a_seed_gives_the_same_plant_in_another_process_with_other_hashes(documents):
    script = (
        "import hashlib; from stress.generator import generated_document as made;"
        "print(hashlib.sha256(repr([made(seed) for seed in range(300)]).encode()).hexdigest())"
    )
    other_hashes = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    environment = os.environ | {"PYTHONHASHSEED": other_hashes, "PYTHONPATH": str(Path(__file__).parents[1])}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True, timeout=60)
    assert printed.strip() == hashlib.sha256(repr(documents).encode()).hexdigest()


def test_the_text_of_a_seed_is_the_same_each_time_and_is_its_plant(documents):
    for seed in range(2):
        assert (text := generated_text(seed)) == generated_text(seed)
        assert Plant(text).document == documents[seed]


@pytest.mark.parametrize("seed", range(4))
def test_a_generated_plant_plays_its_scenario_with_nothing_raising(seed):
    plant = generated_plant(seed)
    assert not [one for one in plant.check_for("sim") if "no model gives" in one.message]
    verdict = Simulation(plant, "day").finish()
    assert verdict.complete
    # The operator does not look before acting, so a command may be refused.
    assert not [one for one in verdict.checks if one.status == "failed" and "refused" not in one.detail]
