import pytest

from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Set
from support import BAD, GOOD, Bench, pid, refusal

HOST = "host: {type: remote, stale_after: 3s, limits: [0, 80]}"
STEP = 0.2  # what the integral adds in a scan, for an error of 1


def hosted(host=HOST, **keys):
    return f"blocks: {{{host}, L: {pid(sp='host.out', mode='cascade', **keys)}}}"


def modes(bench, scans):
    return [bench.scan() is None or bench["L.actual_mode"] for _ in range(scans)]


@pytest.mark.parametrize(("shed_to", "moves"), [("auto", 5 * STEP), ("manual", 0)])
def test_a_loop_sheds_when_its_host_stops_writing_and_returns_with_no_bump(shed_to, moves):
    bench = Bench(hosted(shed_to=shed_to))
    assert modes(bench, 1) == [shed_to]
    for _ in range(4):
        bench.scan({"host.in": 55})  # the same value counts as a write
        assert modes(bench, 2) == ["cascade"] * 2
    assert modes(bench, 2) == ["cascade", shed_to]
    before = bench["OUT"]
    bench.scan(times=10)
    assert (bench["OUT"], bench["L.sp"]) == (pytest.approx(before + 10 * moves), 55)
    assert len(bench.said("has not been written for 3s")) == 1
    before = bench["OUT"]
    bench.scan({"host.in": 55})
    assert (bench["L.actual_mode"], bench["OUT"]) == ("cascade", pytest.approx(before + 5 * STEP))


@pytest.mark.parametrize("shed_to", ["auto", "manual"])
def test_without_resume_it_stays_shed(shed_to):
    bench = Bench(hosted(shed_to=shed_to, resume=False))
    bench.scan({"host.in": 55}, times=5)
    bench.scan({"host.in": 60})
    assert (bench["L.mode"], bench["L.actual_mode"], bench["L.sp"]) == (shed_to, shed_to, 55)


def test_neither_a_refused_write_nor_a_missed_scan_buys_time():
    bench = Bench(hosted())
    bench.scan({"host.in": 55})
    assert bench.scan({"host.in": 81}, skip=2) == ["host.in must be within 0 to 80"]
    assert (bench["host.out"], modes(bench, 1)) == (55, ["auto"])


def test_a_restart_forgets_the_host_and_a_reload_keeps_its_age():
    bench = Bench(hosted())
    bench.scan({"host.in": 55}, times=2)
    bench.reload(hosted(HOST.replace("3s", "4s"), kp=3))
    assert modes(bench, 4) == ["cascade"] * 3 + ["auto"]
    bench.scan({"host.in": 55})
    bench.restart(age=0.1)
    assert bench.quality("host.out") is BAD
    assert (modes(bench, 1), bench["L.sp"]) == (["auto"], 55)


def test_only_a_renewal_by_the_same_writer_is_left_out_of_the_journal():
    bench = Bench(hosted())
    for who, values, scans in (
        ("apc", {"host.in": 51}, 1),
        ("apc", {"host.in": 52}, 1),
        ("apc", {"host.in": 99}, 1),
        ("apc", {"host.in": 53, "L.kp": 1}, 1),
        ("web", {"host.in": 54}, 5),
        ("web", {"host.in": 55}, 1),
    ):
        bench.scan(Set(values, who=who), times=scans)
    assert [event.routine for event in bench.events if event.source == "command"] == [False, True] + [
        False
    ] * 4


def test_a_hosts_write_restarts_no_output_that_a_fault_has_stopped():
    bench = Bench("blocks: {run: {type: remote, kind: switch, stale_after: 3s, out: PUMP}}")
    bench.scan({"run.in": True})
    assert bench.written["PUMP"] is True
    bench.scan(reports=[OutputReport("PUMP", GOOD, False, True)])
    bench.scan({"run.in": True})
    assert bench.written["PUMP"] is False


def test_keys_that_could_do_nothing_are_refused():
    assert "only a wired set point" in refusal(
        {"L": {"type": "pid", "pv": "PV", "action": "reverse", "kp": 1, "shed_to": "manual"}}
    )
    assert "longer than 1s" in refusal({"host": {"type": "remote", "stale_after": "1s"}})
