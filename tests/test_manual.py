"""The manual's links lead somewhere, and it names every command and the settings' true defaults."""

import re
from pathlib import Path

import yaml

from ampfit.cli.main import COMMANDS
from ampfit.config.project import SharedSettings

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("src/**/*.md")]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_every_link_leads_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!https?:)(.*?)\)", prose(page))]
    assert [(page.name, link) for page, link in links if not leads_somewhere(page, link)] == []


def test_the_readme_lists_every_command():
    assert COMMANDS.keys() - set(re.findall(r"`(?:ampfit )?(\w+)", prose(ROOT / "README.md"))) == set()


def test_the_settings_page_has_every_key_at_its_default():
    page = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")
    stated = yaml.safe_load("".join(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)))
    assert stated == SharedSettings().model_dump(mode="json")
