"""The examples, and the code blocks of the README and the docs."""

import logging
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import s3fs
import typer
from commands import run
from moto.server import ThreadedMotoServer

import mpdist
from mpdist.cli.app import app
from mpdist.storage import file_systems

ROOT = Path(__file__).parents[2]
# The commands of deploy.md are run by test_deploy.py and test_hosts.py.
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {ROOT / "docs/deploy.md"})]
EXAMPLES = {
    "dmp_against_smp": ["300"],
    "bucket": ["s3://lab/example", "60"],
    "formula": ["150"],
    "existing_cluster": ["HEAD", "run", "200"],
    "image_recovery": ["32"],
    "feature_selection": [],
    "image_decomposition": ["24"],
    "collaborative_filtering": ["200"],
}

# The S3 clients leave their sockets to the garbage collector.
pytestmark = [
    pytest.mark.servers,
    pytest.mark.filterwarnings(
        "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
    ),
]


@pytest.fixture(scope="module")
def bucket(client):
    """s3://lab, on loopback, reached through the environment."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    settings = dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "dummy")
    settings["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
    client.run(lambda: os.environ.update(settings))
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem(skip_instance_cache=True).mkdir("lab")
        yield
    file_systems._KEPT.clear()
    client.run(lambda: [os.environ.pop(name) for name in settings])
    moto.stop()


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch, bucket):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("examples/*.py")))
def test_example(name, client, monkeypatch, capsys):
    arguments = [word.replace("HEAD", client.scheduler.address) for word in EXAMPLES[name]]
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(ROOT / f"examples/{name}.py")
    assert capsys.readouterr().out


def blocks(page):
    return re.findall(
        r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs_from_top_to_bottom(page, client):
    names = {}
    for language, code in blocks(page):
        code = code.replace("tcp://head:8786", client.scheduler.address)
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code)  # Its first line names it.
        for line in code.replace("\\\n", " ").splitlines() * (language == "sh"):
            program, *words = shlex.split(line, comments=True)
            if program in ("make", "pip"):
                continue
            assert program == "mpdist"
            stated = re.search(r"# exits with (\d)", line)
            done = run(*words)
            assert done.returncode == (int(stated[1]) if stated else 0), done.stderr


def test_every_link_leads_somewhere():
    for page in [*PAGES, ROOT / "docs/deploy.md", ROOT / "CONTRIBUTING.md"]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), (page, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles
                ]
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in ROOT.glob("docs/*.md"))


def test_the_reference_names_everything_public():
    text, commands = (ROOT / "docs/reference.md").read_text(), [typer.main.get_command(app)]
    missing = [
        name
        for name in (*mpdist.__all__, *mpdist.terms.__all__)
        if not re.search(rf"\b{name}\b", text)
    ]
    while commands:
        commands += getattr(command := commands.pop(), "commands", {}).values()
        flags = (flag for option in command.params for flag in option.opts if flag.startswith("--"))
        missing += [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", text)]
    assert not missing


@pytest.mark.parametrize(
    ("module", "action", "extra"),
    [
        ("sklearn", "import mpdist.sklearn", "sklearn"),
        ("matplotlib", "from mpdist.cli.report import report; report(['run'])", "plot"),
    ],
)
def test_a_missing_extra_is_named(module, action, extra):
    code = f"import sys; sys.modules[{module!r}] = None; {action}"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert f"mpdist[{extra}]" in done.stderr.splitlines()[-1]
