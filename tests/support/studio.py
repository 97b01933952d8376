"""A studio that a test has started, by HTTP and in Chromium."""

import json
import re
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

from support.browsing import TAP
from support.commands import running, wait_until

PATIENCE_SECONDS = 200


class Client:
    def __init__(self, entrance, root):
        self.entrance, self.root, parts = entrance, root, urlsplit(entrance)
        self.url, self.port = f"http://{parts.netloc}/", parts.port
        self.token = parts.fragment.removeprefix("token=")

    def send(self, method, path, body=None, **headers):
        """Returns the response, read into its `body`. A header of None is left out."""
        usual = {"X-Studio-Token": self.token, "Content-Type": "application/json"}
        headers = usual | {name.replace("_", "-"): value for name, value in headers.items()}
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_SECONDS)) as connection:
            content = json.dumps(body) if isinstance(body, dict) else body
            connection.request(method, path, content, {k: v for k, v in headers.items() if v is not None})
            response = connection.getresponse()
            response.body = response.read()
        return response

    def ask(self, method, path, body=None):
        response = self.send(method, f"/api{path}", body)
        assert response.status == 200, response.body
        return json.loads(response.body)

    def last_job(self):
        return self.ask("GET", "/jobs")[-1]


@contextmanager
def started(root, command="ampfit"):
    """The command, on a free port. "Quick" trains for a few steps."""
    log = root.with_name("studio.log")
    arguments = "studio", "--no-browser", "--port", 0, "--workspace", root
    with running(command, *arguments, cwd=root.parent, log=log) as process:
        wait_until(lambda: "#token=" in log.read_text() or process.poll() is not None, "the studio")
        assert process.poll() is None, log.read_text()
        (root / "conf/training/quick.yaml").write_text("steps: 20\nteachers: 0\n")
        client = Client(re.search(r"http\S+", log.read_text())[0], root)
        client.process = process
        yield client
    assert "Traceback" not in log.read_text()


@contextmanager
def opened(browser, studio, view="", width=1200):
    """A tab, which must ask no other host for anything and raise no error."""
    faults = []
    with browser.new_context(viewport={"width": width, "height": 800}, reduced_motion="reduce") as context:
        context.set_default_timeout(1000 * PATIENCE_SECONDS)
        context.add_init_script(TAP)
        context.on("request", lambda r: r.url.startswith((studio.url, "data:", "blob:")) or faults.append(r))
        context.on(
            "console", lambda m: m.type == "error" and "status of 4" not in m.text and faults.append(m)
        )
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page = context.new_page()
        page.goto(studio.entrance)
        if view:
            page.goto(f"{studio.url}#/{view}")
        yield page
    assert not faults, faults


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def drop(zone, *paths):
    """As from a file manager, so a path may be a folder."""
    zone.scroll_into_view_if_needed()
    box, session = zone.bounding_box(), zone.page.context.new_cdp_session(zone.page)
    place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": kind, "data": data, **place})


def shown(page, selector):
    """Waits for it, but not once a job has failed."""
    page.locator(f"{selector}, .job .fault").first.wait_for()
    assert not page.locator(".job .fault").all_inner_texts()
    return page.locator(selector).first


def saved(link, folder):
    with link.page.expect_download() as download:
        link.click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def start_training(page, name):
    page.get_by_label("Name", exact=True).fill(name)
    page.get_by_role("radio", name="Quick").check()
    press(page, "Start training")
    page.locator(".job").first.wait_for()
