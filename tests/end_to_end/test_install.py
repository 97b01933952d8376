import shutil
import sys
import sysconfig

import pytest
from support.browsing import until
from support.commands import REPOSITORY, TINY_WAVENET, run
from support.studio import drop, opened, saved, shown, start_training, started

pytestmark = pytest.mark.services


@pytest.fixture
def source(tmp_path):
    """The checkout as it is now, committed in a repository of its own."""
    folder = tmp_path / "source"
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=REPOSITORY).stdout
    for name in filter(lambda name: (REPOSITORY / name).is_file(), listed.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(REPOSITORY / name, folder / name)
    run("git", "init", cwd=folder)
    run("git", "add", "--all", cwd=folder)
    run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "All", cwd=folder)
    return folder


def capture_in_the_studio(browser, ampfit, folder):
    with started(folder / "rig", ampfit) as studio, opened(browser, studio) as page:
        drop(page.locator(".drop"), folder / "dry.wav", folder / "wet.wav")
        start_training(page, "5150")
        exported = saved(shown(page, ".load a.download"), folder)
        page.locator(".riff .play").click()
        until(page, "level() > 0.001")
    assert exported.read_bytes() == next(folder.glob(f"rig/exports/5150/*/{exported.name}")).read_bytes()


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_ampfit_works_outside_the_checkout(source, tmp_path, route, request):
    requirement = f"git+{source.as_uri()}"
    if route == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", cwd=source)
        (requirement,) = (tmp_path / "dist").glob("*.whl")
    # The dependencies are borrowed. A path in a .pth file does not bring the editable ampfit with it.
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python, ampfit = tmp_path / "env/bin/python", tmp_path / "env/bin/ampfit"
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        requirement,
        cwd=tmp_path,
    )
    shutil.rmtree(source)
    assert run(python, "-c", "import ampfit; print(ampfit.__file__)", cwd=tmp_path).stdout.startswith(
        str(packages)
    )

    run(ampfit, "init", "rig", cwd=tmp_path)
    assert len(list((tmp_path / "rig/notebooks").glob("*.ipynb"))) == len(
        list(REPOSITORY.glob("notebooks/*.ipynb"))
    )
    shutil.rmtree(tmp_path / "rig/.git")  # as if it came in a zip
    run(ampfit, "synth", "dry.wav", "--seconds", 8, cwd=tmp_path)
    run(ampfit, "effect", "dry.wav", "wet.wav", "pedal", cwd=tmp_path)
    if route == "wheel":
        capture_in_the_studio(request.getfixturevalue("browser"), ampfit, tmp_path)
        return
    run(
        ampfit,
        "fit",
        "dry.wav",
        "wet.wav",
        "--workspace",
        "rig",
        "--name",
        "5150",
        *TINY_WAVENET,
        "training.steps=20",
        cwd=tmp_path,
    )
    assert (tmp_path / "rig/exports/5150/wavenet/5150-wavenet.nam").is_file()
    assert [path.name for path in (tmp_path / "rig/models").iterdir()] == ["5150"]
