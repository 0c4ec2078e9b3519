"""The installer among stand-ins for Python, pip and uv, and on mocked layouts of Windows and macOS."""

import json
import runpy
import shutil
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

from geokrige_gis.cli import bridge
from tests.support import ROOT, SOIL

PIN = runpy.run_path(str(ROOT / "qgis_plugin" / "pin.py"))
# As Python, pip, uv or the engine, by its arguments. It notes each call, and fails as `faults` say.
_STAND_IN = """
import json, os, pathlib, shutil, sys, time
world = pathlib.Path(WORLD)
facts = json.loads((world / "facts.json").read_text())
me, words = pathlib.Path(sys.argv[0]), sys.argv[1:]
def after(word): return words[words.index(word) + 1]
def copy_to(path):
    path.parent.mkdir(parents=True)
    shutil.copy(me, path)
if me.name == "uv":
    step = "venv" if "venv" in words else "libraries"
    python = after("--python") if step == "venv" else (pathlib.Path(after("--python")).parents[1] / "base").read_text()
else:
    step = "engine" if "-m" in words else "settings" if "config" in words else "uv" if "install" in words else "probe"
    python = (me.parents[1] / "base").read_text() if step == "engine" else str(me)
python = pathlib.Path(python).name
with (world / "calls").open("a") as calls:
    print(json.dumps({"step": step, "python": python, "words": words, "variables": dict(os.environ)}), file=calls)
if fault := facts["faults"].get(f"{step} {python}", facts["faults"].get(step)):
    (world / "stuck").touch()
    time.sleep(60) if fault == "hang" else sys.exit(fault)
if step == "probe":
    print(facts["versions"].get(python, "3 12"))
elif step == "settings":
    print(facts["pip"])
elif step == "uv":
    copy_to(pathlib.Path(after("--target"), "bin", "uv"))
elif step == "venv":
    copy_to(pathlib.Path(words[-1], "bin", "python"))
    pathlib.Path(words[-1], "lib", "python3.12", "site-packages").mkdir(parents=True)
    pathlib.Path(words[-1], "base").write_text(python)
elif step == "engine":
    print('{"version": "999"}\\n{"result": {}, "summary": ""}')
"""


@pytest.fixture
def computer(qgis, tmp_path):
    """One whose only Pythons are python3.13 and python3.12, both stand-ins."""
    for name in "python3.13", "python3.12":
        (tmp_path / name).write_text(f"#!{sys.executable} -IS\nWORLD = {str(tmp_path)!r}{_STAND_IN}")
        (tmp_path / name).chmod(0o755)
    home = qgis.profile.folder / "geokrige"

    def prepare(faults=(), versions=(), pip=""):
        (tmp_path / "facts.json").write_text(
            json.dumps({"faults": dict(faults), "versions": dict(versions), "pip": pip})
        )
        (tmp_path / "calls").write_text("")

    def install(faults=(), versions=(), pip="", **parameters):
        prepare(faults, versions, pip)
        return qgis.run("install_engine", **parameters)

    def calls(step):
        return [
            each for line in (tmp_path / "calls").read_text().splitlines() if (each := json.loads(line))["step"] == step
        ]

    qgis.set_variables(PATH=tmp_path, GEOKRIGE_PYTHON="")
    yield SimpleNamespace(prepare=prepare, install=install, calls=calls, home=home)
    shutil.rmtree(home, ignore_errors=True)


def test_the_next_python_is_tried_when_one_fails(computer):
    run = computer.install({"engine python3.13": "ImportError: DLL load failed"})
    assert run["error"] is None and "python3.13' did not serve" in run["warnings"][0]
    assert [each["python"] for each in computer.calls("venv")] == ["python3.13", "python3.12"]
    [environment] = computer.home.glob("env-*")
    assert run["results"]["ENGINE_PYTHON"] == str(environment / "bin" / "python")
    assert (environment / "lib/python3.12/site-packages/geokrige_gis/cli/bridge.py").exists()


def test_with_no_sound_python_uv_brings_its_own_and_one_too_new_comes_last(computer):
    unsound = {"probe python3.13": "ImportError: DLL load failed while importing _sqlite3"}
    assert computer.install(unsound, {"python3.12": "3 14"})["error"] is None
    [call] = computer.calls("venv")
    assert "--managed-python" in call["words"]
    assert call["variables"]["UV_PYTHON_INSTALL_DIR"].startswith(str(computer.home))

    shutil.rmtree(computer.home)
    faults = {"venv 3.12": "error sending request for url", "libraries": "error: numba has no usable wheels"}
    error = computer.install(unsound | faults, {"python3.12": "3 14"})["error"]
    assert [each["python"] for each in computer.calls("venv")] == ["3.12", "python3.12"]
    assert all(each in error for each in ("_sqlite3", "cannot be reached", "numba has no usable wheels"))


@pytest.mark.parametrize(
    ("step", "output", "cause"),
    [
        ("libraries", "Downloading x (407 kB)\nNo space left on device (os error 28)", "The disk is full"),
        ("libraries", "error sending request\ncause: invalid peer certificate: UnknownIssuer", "is not trusted"),
        ("uv", "ProxyError('Tunnel connection failed: 407 Proxy Authentication Required')", "wants a name and a"),
        ("uv", "[Errno 11001] getaddrinfo failed\nERROR: No matching distribution found for uv", "cannot be reached"),
    ],
)
def test_a_cause_that_no_other_python_would_escape_is_named_at_once(computer, step, output, cause):
    assert cause in computer.install({step: output})["error"]
    assert len(computer.calls(step)) == 1
    assert not list(computer.home.glob("env-*"))


def test_a_python_that_is_named_is_the_only_one_tried(computer, tmp_path):
    error = computer.install(versions={"python3.12": "3 9"}, PYTHON=tmp_path / "python3.12")["error"]
    assert "is not a Python 3.11 or later that works: it is Python 3.9" in error
    assert not computer.calls("venv")


def test_uv_follows_the_settings_of_pip_which_stay_out_of_the_log(computer, tmp_path):
    settings = {
        ":env:.index-url": "https://me:secret@mirror.example/simple",
        "global.index-url": "https://other.example/simple",
        "global.cert": "C:\\certs\\farm.pem",
        "install.find-links": f"{tmp_path}\n/gone",
        "global.proxy": "http://proxy.example:3128",
        "install.no-index": "true",
    }
    run = computer.install(pip="\n".join(f"{name}={value!r}" for name, value in settings.items()))
    [call] = computer.calls("libraries")
    given = [call["variables"][name] for name in ("UV_DEFAULT_INDEX", "SSL_CERT_FILE", "UV_FIND_LINKS", "HTTPS_PROXY")]
    assert given == [settings[":env:.index-url"], settings["global.cert"], str(tmp_path), settings["global.proxy"]]
    assert {"--no-index", "--no-build"} <= set(call["words"]) and "secret" not in run["log"]


def test_downloads_follow_the_proxy_of_qgis(qgis):
    assert qgis.proxy_for_downloads() == {}
    proxy = {"proxyEnabled": True, "proxyType": "HttpProxy", "proxyHost": "proxy.example", "proxyPort": "8080"}
    found = qgis.proxy_for_downloads(
        **proxy, proxyUser="me", proxyPassword="p@ss/1", noProxyUrls=["https://a.example/b"]
    )
    assert (found["HTTPS_PROXY"], found["NO_PROXY"]) == ("http://me:p%40ss%2F1@proxy.example:8080", "a.example")


def test_downloads_follow_a_proxy_that_only_qt_can_find(qgis, computer):
    computer.prepare(pip="global.index-url='https://mirror.example/simple'")
    assert qgis.install_behind_a_proxy_script("proxy.example", 3128) == ["mirror.example"]
    for step in "uv", "libraries":
        assert computer.calls(step)[0]["variables"]["HTTPS_PROXY"] == "http://proxy.example:3128"


def test_the_certificates_of_qgis_do_not_hide_the_systems(qgis, computer):
    qgis.set_variables(OSGEO4W_ROOT="/opt/osgeo", SSL_CERT_FILE="/opt/osgeo/bin/ca.crt", SSL_CERT_DIR="/farm/certs")
    computer.install()
    [call] = computer.calls("libraries")
    assert "SSL_CERT_FILE" not in call["variables"] and call["variables"]["SSL_CERT_DIR"] == "/farm/certs"


def test_a_broken_extra_index_and_an_old_system_are_not_blamed_on_python(computer):
    pip = "global.extra-index-url='https://me:secret@extra.example/simple/'"
    failed = "error: Failed to fetch: https://extra.example/simple/affine/\n  cause: HTTP status server error (500)"
    error = computer.install({"libraries": failed}, pip=pip)["error"]
    assert "extra index https://extra.example/simple does not work" in error and "secret" not in error
    error = computer.install({"libraries": "cause: Because contourpy==1.3.3 has no usable wheels"})["error"]
    assert "not built for this system" in error and "Install Python" not in error


def test_the_panel_tries_again_once_the_engine_is_installed(qgis, computer):
    assert "not installed yet" in qgis.open_panel(qgis.add_vector(SOIL, "soil"), "ph")["status"]
    computer.install()
    status = qgis.panel_status()
    qgis.close_panel()
    assert status == "Fitting the model…"


def test_an_upgrade_reuses_uv_and_its_downloads_and_keeps_netcdf_and_the_old_engine_until_it_works(qgis, computer):
    old = Path(computer.install(NETCDF=True)["results"]["ENGINE_PYTHON"])
    [first] = computer.calls("libraries")
    assert computer.install()["results"]["ENGINE_PYTHON"] == str(old) and not computer.calls("libraries")
    record = computer.home / "installed.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"source": "of an earlier release"}))
    assert computer.install({"engine": "a fault"})["error"] and old.exists()
    assert Path(computer.install()["results"]["ENGINE_PYTHON"]).exists() and not old.exists()
    [second] = computer.calls("libraries")
    assert not computer.calls("uv") and second["variables"]["UV_CACHE_DIR"] == first["variables"]["UV_CACHE_DIR"]
    assert any(each.endswith("netcdf.txt") for each in second["words"])


def test_a_cancelled_installation_leaves_no_engine(qgis, computer, tmp_path):
    computer.prepare({"libraries": "hang"})
    run = qgis.cancel_once_written("install_engine", tmp_path, "stuck")
    assert not run["ok"] and run["seconds"] < 2
    assert [each.name.partition("-")[0] for each in computer.home.iterdir()] == ["uv"]


def laid_out(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return [str(root / name) for name in names]


def test_on_windows_pythons_are_found_off_the_path_and_that_of_qgis_only_runs_pip(qgis, tmp_path):
    ours = "Local/Python/pythoncore-3.13-64", "Local/Python/bin", "Local/Programs/Python/Python312", "Files/Python311"
    outside = laid_out(tmp_path, *(f"{each}/python.exe" for each in ours))
    [inside] = laid_out(tmp_path, "OSGeo4W/apps/Python312/python.exe")
    laid_out(tmp_path, "OSGeo4W/bin/python.exe", "Local/Microsoft/WindowsApps/python.exe")
    variables = {"LOCALAPPDATA": tmp_path / "Local", "PROGRAMFILES": tmp_path / "Files"}
    variables["OSGEO4W_ROOT"] = tmp_path / "OSGeo4W"
    variables["PATH"] = f"{tmp_path}/OSGeo4W/bin:{tmp_path}/Local/Microsoft/WindowsApps"
    found = qgis.pythons_found("win32", variables, tmp_path / "OSGeo4W/bin/qgis-bin.exe", Path(inside).parent)
    assert found == {"outside": outside, "inside": [inside]}


def test_on_macos_neither_the_bundles_python_nor_apples_carries_the_engine(qgis, tmp_path):
    inside = laid_out(tmp_path, "QGIS.app/Contents/MacOS/python", "QGIS.app/Contents/MacOS/bin/python3")
    outside = laid_out(tmp_path, "homebrew/bin/python3.12")
    program = tmp_path / "QGIS.app/Contents/MacOS/QGIS"
    variables = {"QGIS_PREFIX_PATH": program.parent, "PATH": f"{program.parent}/bin:/usr/bin"}
    found = qgis.pythons_found("darwin", variables, program, macos_folders=[tmp_path / "homebrew/bin"])
    assert found == {"outside": outside, "inside": inside}


def test_on_windows_cancel_reaches_the_workers_and_an_open_file_does_not_fail_a_run(qgis):
    commands, pid, status = qgis.commands_that_stop_a_deaf_program_on_windows()
    assert commands == [["taskkill.exe", "/F", "/T", "/PID", str(pid)]] and status is not None
    assert qgis.a_working_folder_outlives_a_file_that_cannot_be_deleted()


def test_on_windows_the_bridge_notices_a_closed_input_without_reading_it(monkeypatch):
    cancelled, seen = threading.Event(), []

    def peek(pipe, size):
        seen.append(cancelled.is_set())
        if len(seen) == 3:
            raise BrokenPipeError

    monkeypatch.setitem(sys.modules, "_winapi", SimpleNamespace(PeekNamedPipe=peek))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=int))
    monkeypatch.setattr(bridge, "sys", SimpleNamespace(platform="win32", stdin=SimpleNamespace(fileno=lambda: -1)))
    bridge._set_when_input_closes(cancelled)
    assert seen == [False] * 3 and cancelled.is_set()


def pins(*lists):
    lines = [line for name in lists for line in (PIN["PINS"] / name).read_text().splitlines()]
    return [line for line in lines if not line.startswith("#")]


def test_the_pins_cover_the_projects_requirements():
    pinned = list(map(Requirement, pins("engine.txt", "netcdf.txt")))
    for name, line in PIN["requirements"]().items():
        versions = [next(iter(each.specifier)).version for each in pinned if each.name.lower() == name.lower()]
        assert bool(versions) != (name in PIN["UNUSED"]), f"{name}: run qgis_plugin/pin.py"
        assert all(version in Requirement(line).specifier for version in versions), f"{name}: run qgis_plugin/pin.py"


@pytest.mark.parametrize("marker", [each for each in PIN["SYSTEMS"] if "linux" not in each])
def test_the_pins_are_complete_and_have_wheels_on_windows_and_both_kinds_of_mac(marker):
    wanted = pins("engine.txt", "netcdf.txt", "uv.txt")
    expected = {line.split()[0] for line in wanted if ";" not in line or marker in line}
    # The Python that uv would bring. pin.py tries the others.
    assert set(PIN["resolved"](wanted, marker, "3.12")) == expected
