"""What the first release wrote. These files are never made again: every later release must open them."""

import json
import shutil

import pytest

from deployed import command
from loopwright.engine.io.last_write import safe_values
from loopwright.services.web.users import User, Users, digest
from loopwright.storage import directory as state_directory
from loopwright.storage import last_run, store
from support import ROOT

DEPLOYED_1 = ROOT / "tests/fixtures/deployed-1"


def test_a_backup_of_format_1_is_restored(tmp_path):
    original = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "original")
    copy = tmp_path / "copy"
    assert command("restore", DEPLOYED_1 / "backup.zip", "--state", copy).exit_code == 0
    found = store.find(copy, "format-1")
    assert (found.doubt, found.records) == (store.RESTORED, store.find(original, "format-1").records)
    for what in ("TT1", "--events"):
        ours, theirs = (command("history", what, "--state", one).stdout for one in (copy, original))
        assert (ours, ours.count("\n") > 1) == (theirs, True)
    assert Users(copy).all() == {"viewer": User("viewer", token=digest("fixture"))}
    assert (copy / "mqtt.sent").read_text() == "1 1797707104.650901\n"
    markers = [one.name for one in (DEPLOYED_1 / "markers").iterdir()]
    assert {"store.restored"} == {name for name in markers if (copy / name).exists()}


def test_a_last_run_of_format_1_is_read_and_a_newer_one_is_refused(tmp_path):
    run = last_run.find(DEPLOYED_1)
    assert (safe_values(run.plant), run.holds) == ({"HV1": 7, "FAN": False}, {"FAN": {"trip": True}})
    assert (last_run.is_settled(DEPLOYED_1), last_run.is_settled(DEPLOYED_1 / "markers")) == (False, True)
    (tmp_path / "last-run.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(state_directory.StateError, match="is of a newer Loopwright"):
        last_run.find(tmp_path)
