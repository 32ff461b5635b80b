import asyncio
import logging
import os
import signal
import traceback
import warnings

import pytest
from distributed import Event, get_worker

import cuttlefish_dask as cf
from cuttlefish_dask.plugins import heartbeat, locate
from tests.helpers import play, rounds, total_rounds, until
from tests.plugins.jobs import added, addresses, check, doubling, on


def gated_job(client, log):
    """A job that stops half-way until the event is set. ``log`` gets a byte for each block done."""
    event = Event(f"gate-{log.stem}")

    def variant(block):
        if len(block) and log.stat().st_size >= 12:
            event.wait()
        with log.open("ab") as file:
            file.write(b".")
        return block * 2

    log.touch()
    future = client.compute(doubling({"a": variant, "b": variant}))
    until(lambda: total_rounds() >= 12)
    return future, event


def test_workers_are_killed_retired_added_and_restarted(processes, tmp_path):
    client, tuner = processes, cf.Tuner([9, 5, 1], "learned")
    client.register_plugin(cf.CuttlefishPlugin())
    on(client, addresses(client)[0], play, tuner, 20)

    def kill():
        victim = addresses(client)[0]
        os.kill(client.run(os.getpid, workers=[victim])[victim], signal.SIGKILL)
        until(lambda: victim not in addresses(client))
        client.wait_for_workers(2)

    def add():
        client.cluster.scale(3)
        client.wait_for_workers(3)

    def retire():
        assert client.retire_workers(addresses(client)[:1])

    def restart():
        client.restart()
        assert total_rounds("learned") == 20
        assert on(client, addresses(client)[0], play, tuner, 3) == [1, 1, 1]

    # Blocks that were lost run again, so the count to match is of blocks really done.
    for fault in (kill, add, retire):
        if fault is retire:
            before = total_rounds("job")
            restart()
            assert total_rounds("job") == before
        log = tmp_path / fault.__name__
        before = total_rounds("job")
        future, event = gated_job(client, log)
        until(lambda: total_rounds("job") - before == log.stat().st_size >= 12)  # noqa: B023
        fault()
        event.set()
        check(future.result())
        done = total_rounds("job")
        # A retired worker may end one last block after it has left; Dask drops that too.
        assert 0 <= log.stat().st_size - (done - before) <= (fault is retire)


def test_a_closing_worker_flushes_its_last_rounds(threads):
    threads.register_plugin(cf.CuttlefishPlugin(interval="1h"))
    leaver = addresses(threads)[0]
    on(threads, leaver, play, cf.Tuner([1]), 7)
    threads.retire_workers([leaver], close_workers=True)
    until(lambda: total_rounds() == 7)


@pytest.mark.parametrize("fault", ["unreachable", "slow", "unregistered", "other version"])
def test_without_the_store_workers_tune_alone_log_once_and_catch_up(
    threads, fault, monkeypatch, caplog
):
    threads.register_plugin(cf.CuttlefishPlugin(interval="20ms"))
    check(doubling().compute())
    handlers, calls = threads.cluster.scheduler.handlers, []
    sound = handlers["cuttlefish_heartbeat"]

    async def faulty(comm, message, fresh):
        calls.append(message["worker"])
        if fault == "other version":
            return sound({**message, "protocol": 99})
        # The store takes the rounds in, and only its answer is lost.
        reply = sound(message)
        if fault == "unreachable":
            comm.abort()
        elif fault == "slow":
            await asyncio.sleep(0.6)
        return reply

    with caplog.at_level(logging.WARNING, "cuttlefish_dask"):
        monkeypatch.setattr(heartbeat, "TIMEOUT", 0.3 if fault == "slow" else 5)
        handlers["cuttlefish_heartbeat"] = faulty
        if fault == "unregistered":
            threads.unregister_scheduler_plugin("cuttlefish")
        check(doubling().compute())
        assert on(threads, addresses(threads)[0], play, cf.Tuner([9, 1]), 5)[2:] == [1, 1, 1]
        until(lambda: len(set(calls)) == 2 and min(map(calls.count, calls)) >= 3)
    assert len([r for r in caplog.records if "Tuning alone" in r.message]) == 2
    monkeypatch.undo()
    handlers["cuttlefish_heartbeat"] = sound
    if fault == "unregistered":
        threads.register_plugin(cf.CuttlefishPlugin())
    assert total_rounds("job") == 48


def test_a_malformed_heartbeat_leaves_the_store_as_it_was(client):
    check(doubling().compute())
    for message in (None, b"\x00", {"protocol": 1}, {"protocol": 2, "tuners": []}):
        reply = client.sync(client.scheduler.cuttlefish_heartbeat, message=message)
        assert reply.keys() == {"refused"}
    assert total_rounds() == 24


def test_a_variant_that_raises_gives_the_user_one_warning_a_job(client):
    def broken(block):
        raise MemoryError("too large")

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            check(doubling([added, broken]).compute())
        assert rounds() == {"added": 48}
        until(lambda: sum("'broken'" in str(each.message) for each in caught) >= 2)
        assert "set aside: MemoryError: too large" in repr(cf.report())
    assert sum("'broken'" in str(each.message) for each in caught) == 2


def test_a_fault_in_the_data_reaches_the_user_with_its_traceback(client):
    def reference(block):
        raise ArithmeticError("bad data")

    with pytest.raises(ArithmeticError, match="bad data") as caught:
        doubling({"reference": reference, "other": lambda b: 1 / 0}, variant="other").compute()
    assert traceback.extract_tb(caught.tb)[-1].name == "reference"
    assert "set aside" not in repr(cf.report())


@pytest.mark.filterwarnings("ignore:cuttlefish")
def test_a_library_installed_on_only_some_workers_is_used_on_those(client):
    equipped, bare = addresses(client)

    def optional(block):
        if get_worker().address != equipped:
            import a_library_that_is_not_installed  # noqa: F401
        return block * 2

    for worker in (bare, equipped):
        check(
            client.compute(
                doubling([added, optional], variant="optional"), workers=[worker]
            ).result()
        )
        cf.report()
    assert (rounds(worker=bare), rounds(worker=equipped)) == ({"added": 24}, {"optional": 24})


def test_many_short_lived_tuners_stay_bounded(client, shared_cluster):
    def churn():
        for _ in range(1500):
            play(cf.Tuner([1]), 1)
        return len(locate.registry()._states)

    assert client.submit(churn).result() == 1000
    assert len(cf.report()) == 1000
