// The server's queue as this page last saw it, and the card that shows one job.
import { address, get, post } from "./api.js";
import { learningCurve } from "./curve.js";
import { attempt, button, download, fault, fill, h, sentence } from "./dom.js";

export const TITLES = { fit: "Training", again: "Training", bake: "Baking", pack: "Packing", song: "Working out", rename: "Renaming", remove: "Removing", restore: "Bringing back", note: "Saving the notes on" };
const DONE = { bake: "Baked, and on the shelf", pack: "Packed", song: "Ready to practise" };
const watchers = new Set();
let jobs = null;
let [timer, asked] = [0, 0];

export const isActive = (job) => ["waiting", "running", "stopping"].includes(job.state);

export async function refreshJobs() {
  const [outage, mine] = [document.getElementById("outage"), ++asked];
  const answer = await get("/jobs").catch((error) => fill(outage, sentence(error.message)));
  if (mine !== asked) return;
  outage.hidden = Boolean(answer);
  jobs = answer ?? jobs;
  clearTimeout(timer);
  timer = setTimeout(refreshJobs, jobs?.some(isActive) ? 700 : 3000);
  if (answer) [...watchers].forEach((watcher) => watcher(jobs));
}

export function watchJobs(watcher, left) {
  if (left?.aborted) return;
  watchers.add(watcher);
  left?.addEventListener("abort", () => watchers.delete(watcher));
  if (jobs) watcher(jobs);
  else refreshJobs();
}

function timeLeft(seconds) {
  if (seconds >= 90) return `about ${Math.round(seconds / 60)} minutes left`;
  return seconds >= 55 ? "about a minute left" : `about ${5 * Math.ceil(seconds / 5 || 1)} seconds left`;
}

// A training's result is the model that it made, unless it made several or only scored another trainer's.
export function resultPage({ made, work }) {
  return made.models.length > 1 || work.rival ? address`#/capture/${made.capture}` : address`#/capture/${made.capture}/${made.models[0]}`;
}

const isTraining = ({ kind, rival }) => ["fit", "again"].includes(kind) && !rival;

function statusOf({ state, done, seconds_left, label, work }) {
  const ended = { waiting: "Waiting its turn", stopping: "Stopping…", failed: "It did not finish", done: isTraining(work) ? "Trained" : DONE[work.kind] ?? "Done" };
  if (state === "stopped") return isTraining(work) ? "Stopped. It can carry on from where it was." : "Stopped";
  if (state !== "running") return ended[state];
  if (done === null) return label || "Getting ready…";
  if (done >= 1) return ["song", "pack"].includes(work.kind) ? "Writing the files…" : "Testing it, and writing the files…";
  const step = work.kind === "song" ? `${label}: ` : "";
  const isTooEarly = seconds_left === null || done < 0.01; // the first steps are much the slowest
  return `${step}${Math.floor(100 * done)}%${isTooEarly ? "" : `, ${timeLeft(seconds_left)}`}`;
}

function actionsOf(job, trouble) {
  const act = (label, action, kind) => button(label, () => attempt(trouble, "", () => post(address`/jobs/${job.id}/${action}`).then(refreshJobs)), kind);
  const open = (label, href) => h("a.button.primary", { href }, label);
  const clear = act("Clear", "forget");
  if (job.state === "stopping") return [];
  if (isActive(job)) return [act("Stop", "stop")];
  if (job.state !== "done") return [act(job.state === "failed" ? "Try again" : "Carry on", "carry_on", "primary"), clear];
  const page = job.made.capture ? resultPage(job) : job.work.kind === "song" && "#/songs";
  return [page && page !== location.hash && open(job.made.capture ? "Hear it" : "Open", page), clear];
}

// Its `show` redraws only what has changed, so that the keyboard keeps its place.
function jobCard() {
  const [title, status, actions, bar, curve, ending, trouble, log] =
    [h("h3"), h("p.note"), h("div.row"), h("progress"), h("div"), h("div.stack", { role: "status" }), h("div"), h("pre")];
  const details = h("details", {}, h("summary", {}, "Details"), log);
  let before = {};
  const show = (job) => {
    status.textContent = statusOf(job);
    if (job.done === null || job.done >= 1) bar.removeAttribute("value");
    else bar.value = job.done;
    if (job.state !== before.state) {
      const { kind, action, name, rival } = job.work;
      const hadFocus = actions.contains(document.activeElement);
      if (rival) fill(title, h("bdi", {}, rival), " against ", h("bdi", {}, name));
      else fill(title, (isActive(job) || action) && `${TITLES[action ?? kind]} `, h("bdi", {}, name));
      fill(actions, actionsOf(job, trouble));
      fill(ending, job.fault && fault(job.fault), job.made.files.map((each) => download(each, "first")), job.made.lines?.map((line) => (line.includes("\n") ? h("pre.scroll", {}, line) : h("small", {}, sentence(line)))));
      bar.hidden = job.state !== "running";
      bar.ariaLabel = title.textContent;
      if (hadFocus) actions.querySelector(".button")?.focus();
    }
    if (job.state !== "running") fill(curve);
    else if ((job.curve.length || isTraining(job.work)) && (job.done !== before.done || !curve.firstChild)) fill(curve, learningCurve(job.curve, job.done ?? job.curve.at(-1)?.[0]));
    details.hidden = !job.messages.length || job.state === "done";
    if (job.messages.at(-1) !== before.messages?.at(-1)) log.textContent = job.messages.join("\n");
    before = job;
  };
  return h("div.card.job", { show }, h("div.spread", {}, h("div", {}, title, status), actions), bar, curve, ending, trouble, details);
}

// Calls `listener` whenever one more job has ended well.
export function onAnyDone(listener, left) {
  let before;
  watchJobs((all) => {
    const done = all.filter((job) => job.state === "done").map((job) => job.id);
    if (before && done.some((id) => !before.includes(id))) listener();
    before = done;
  }, left);
}

// Cards for the jobs that `pick` chooses from the queue. `onDone` hears of each that ends well while it is shown.
export function jobList(pick, left, onDone = () => {}) {
  const [list, cards, seenActive] = [h("div"), new Map(), new Set()];
  watchJobs((all) => {
    for (const job of all) {
      if (job.state === "done" && seenActive.delete(job.id)) onDone(job);
    }
    const shown = pick(all).map((job) => {
      if (!cards.has(job.id)) cards.set(job.id, jobCard());
      if (job.state !== "done") seenActive.add(job.id);
      cards.get(job.id).show(job);
      return cards.get(job.id);
    });
    if (shown.length !== list.children.length || shown.some((card, n) => card !== list.children[n])) fill(list, shown);
  }, left);
  return list;
}
