"""launch/setup's conda route, and the test hosts, where they cannot go on. Stand-ins play the other programs."""

import os
import subprocess

import pytest

from tests.support import ROOT, launch


def stand_in(folder, name, code):
    """Write a shell script, and give the environment that finds it first."""
    (folder / name).write_text(f"#!/bin/sh\n{code}\n")
    (folder / name).chmod(0o755)
    return {"PATH": f"{folder}:{os.defpath}", "HOME": str(folder)}


def set_up(folder, micromamba):
    command = [ROOT / "launch/setup", "--route", "conda", "--venv", folder / "env"]
    environment = stand_in(folder, "micromamba", micromamba)
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60, check=False)


def test_a_conda_that_fails_is_heard_and_its_remains_do_not_stop_the_next_try(tmp_path):
    failing = f'case "$*" in *--quiet*) exit 1;; esac; mkdir "{tmp_path}/env.conda" && echo no route >&2; exit 1'
    for _ in range(2):
        done = set_up(tmp_path, failing)
        assert (done.returncode, "no route" in done.stderr, "must reach conda-forge" in done.stderr) == (2, True, True)


def test_a_folder_of_the_users_is_not_replaced_by_condas(tmp_path):
    (tmp_path / "env.conda").mkdir()
    (tmp_path / "env.conda/notes").touch()
    done = set_up(tmp_path, "exit 0")
    assert (done.returncode, "move it away" in done.stderr) == (2, True)
    assert (tmp_path / "env.conda/notes").exists()


@pytest.mark.parametrize("call", ["isolate(); print('went on')", "Hosts(None)"])
def test_without_namespaces_of_their_own_no_test_hosts_are_made(tmp_path, call):
    for name in ("unshare", "nsenter", "setpriv", "ip", "mount", "hostname"):
        environment = stand_in(tmp_path, name, "echo not permitted >&2; exit 1")
    done = launch("-c", f"from benchmarks.testbed.hosts import Hosts, isolate; {call}", environment=environment)
    if call == "Hosts(None)":
        assert "call isolate() first" in done.stderr
    else:
        assert (done.returncode, done.stdout) == (0, "")
        assert "SKIPPED" in done.stderr
        assert "does not allow network namespaces with a bridge (not permitted)" in done.stderr
