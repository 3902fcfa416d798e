"""Skips the tests that need something that Windows or Wine lacks, and names that thing."""

import ctypes
import os
import sys
import tempfile
import types

import pytest

ON_WINDOWS = os.name == "nt"
UNDER_WINE = ON_WINDOWS and hasattr(ctypes.WinDLL("ntdll"), "wine_get_version")

NOT_ON_WINDOWS = {
    "test_a_full_disk": "resource module",
    "test_more_members_than_may_be_open": "resource module",
    "test_permissions": "POSIX permissions",
    "test_a_group_that_cannot_be_kept_gains_nothing": "POSIX permissions",
    "test_another_files_sidecar_is_never_taken[xml-a.TIF]": "names that differ only in case",
    "test_another_files_sidecar_is_never_taken[gml-a.TIF]": "names that differ only in case",
    "test_a_change_anywhere_is_refused_or_rewritten[memmap]": "way to rewrite a mapped file",
    "test_a_dataset_whose_file_is_gone": "way to delete an open file",
    "test_rerunning_a_job_of_0_2_0_keeps_every_file[reprojected_heights-esm]": (
        "maths library that gives the last bit of Linux's, on which the stored grid was computed"
    ),
}
NOT_UNDER_WINE = {
    "test_a_dask_cluster_with_a_worker_killed": "Dask cluster",
    "test_the_readme_s_example_passes_strict_mypy": "mypy that runs without crashing",
}


def pytest_runtest_setup(item):
    name = item.name if item.name in NOT_ON_WINDOWS else item.originalname
    if ON_WINDOWS and name in NOT_ON_WINDOWS:
        pytest.skip(f"Windows has no {NOT_ON_WINDOWS[name]}")
    if UNDER_WINE and name in NOT_UNDER_WINE:
        pytest.skip(f"Wine has no {NOT_UNDER_WINE[name]}")


class Lacking(OSError):
    """Something is missing here. It is an OSError, since pytest itself tries links, and goes on."""


def skipping(reason):
    """Stands in for a missing function, and skips the test that fails by calling it."""

    def missing(*_, **__):
        raise Lacking(reason)

    return missing


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.excinfo is not None and call.excinfo.errisinstance(Lacking):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), item.location[1] + 1, str(call.excinfo.value))
    return report


def makes_symbolic_links():
    """Windows does in its developer mode. Wine reports success, and makes none."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            os.symlink("target", link := os.path.join(folder, "link"))
        except OSError:
            return False
        return os.path.islink(link)


if ON_WINDOWS:
    sys.modules["pty"] = types.ModuleType("pty")
    sys.modules["pty"].openpty = skipping("Windows has no pty module")
    os.mkfifo = skipping("Windows has no FIFOs")
    if not makes_symbolic_links():
        os.symlink = skipping("there are no symbolic links here")
