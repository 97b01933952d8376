"""An offline page in Chromium, which must ask the network for nothing and raise no error."""

import threading
from contextlib import contextmanager

# Measures what reaches the loudspeaker.
TAP = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target, ...ports) {
  if (window.tap?.context !== this.context) window.tap = this.context.createAnalyser();
  if (target instanceof AudioDestinationNode) connect.call(this, window.tap);
  return connect.call(this, target, ...ports);
};
window.level = () => {
  const samples = new Float32Array(2048);
  window.tap?.getFloatTimeDomainData(samples);
  return Math.hypot(...samples) / Math.sqrt(samples.length);
};
"""


@contextmanager
def in_background(server):
    with server:
        thread = threading.Thread(target=server.serve_forever)
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


@contextmanager
def opened_page(browser, path, width=1200, height=800, **device):
    address, faults = path.as_uri(), []
    page = browser.new_page(viewport={"width": width, "height": height}, **device)
    page.add_init_script(TAP)
    page.on("request", lambda r: r.url.startswith((address, "data:", "blob:")) or faults.append(r.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    try:
        page.goto(address)
        yield page
    finally:
        page.close()
    assert not faults


def until(page, condition):
    """The page's security policy forbids the evaluation that Playwright's own polling uses."""
    page.evaluate(
        f"""async () => {{
          for (let tries = 0; !({condition}); tries++) {{
            if (tries > 3000) throw new Error("never true, at level " + level());
            await new Promise((wake) => setTimeout(wake, 10));
          }}
        }}"""
    )
