// Shows the view that the address names. A view is given the element to fill, and a signal for when it is left.
import { takeToken } from "./api.js";
import { newCapture } from "./capture.js";
import { fault, h, hero } from "./dom.js";
import { isActive, refreshJobs, watchJobs } from "./jobs.js";
import { result } from "./result.js";
import { rig } from "./rig.js";
import { pack } from "./pack.js";
import { shelf } from "./shelf.js";
import { songs } from "./songs.js";
import { training } from "./training.js";

const VIEWS = { new: newCapture, training, capture: result, shelf, rig, pack, songs };
const UNDER_THE_SHELF = ["capture", "rig", "pack"];
let leaving;

async function show() {
  if (takeToken()) refreshJobs();
  const [, name = "new", ...rest] = location.hash.split("/");
  const view = h("div");
  const isFirst = !leaving;
  leaving?.abort();
  leaving = new AbortController();
  document.getElementById("view").replaceChildren(view);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${UNDER_THE_SHELF.includes(name) ? "shelf" : name}` ? "page" : null;
  }
  scrollTo(0, 0);
  try {
    const open = Object.hasOwn(VIEWS, name) ? VIEWS[name] : newCapture;
    await open(view, leaving.signal, ...rest.map(decodeURIComponent));
  } catch (error) {
    const way = !error.isCutOff && h("p", {}, h("a", { href: "#/shelf" }, "Go to the shelf"));
    view.classList.toggle("cut-off", !way);
    view.replaceChildren(hero(way ? "This cannot be shown." : "This page is not connected.", fault(error), way));
  }
  if (!isFirst && !view.contains(document.activeElement)) view.querySelector("h1")?.focus({ preventScroll: true });
}

addEventListener("hashchange", show);
// A restarted studio has opened another tab. This one's links were for the old token.
addEventListener("storage", ({ key }) => key === "token" && show().then(refreshJobs));
// A file that is dropped beside a drop zone would replace the page.
for (const kind of ["dragover", "drop"]) addEventListener(kind, (event) => event.preventDefault());
show();
watchJobs((jobs) => {
  const active = jobs.filter(isActive);
  const running = active.find((job) => job.state === "running" && job.done !== null);
  Object.assign(document.getElementById("busy"), { hidden: !active.length, textContent: active.length });
  document.title = `${running ? `${Math.floor(100 * running.done)}% · ` : ""}ampfit studio`;
});
