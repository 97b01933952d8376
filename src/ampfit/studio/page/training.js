// The queue. With a job's id, it goes on to that job's result when it is done.
import { h, hero } from "./dom.js";
import { isActive, jobList, resultPage, watchJobs } from "./jobs.js";

export function training(view, left, followed) {
  const top = hero("", h("p.summary"));
  const start = h("div.row", {}, h("a.button", { href: "#/new" }, "Capture something else"));
  const isEarlier = (job) => !isActive(job) && !(job.work.kind === "tidy" && job.state === "done");
  const ordered = (jobs) => [...jobs.filter(isActive), ...jobs.filter(isEarlier).reverse()];
  const follow = (job) => job.id === followed && location.replace(resultPage(job));
  view.append(top, h("div.page", {}, jobList(ordered, left, follow), start));
  watchJobs((jobs) => {
    const isBusy = jobs.some(isActive);
    const isLearning = jobs.some((job) => isActive(job) && ["fit", "again", "bake"].includes(job.work.kind));
    top.querySelector("h1").textContent = isLearning ? "Learning your sound." : isBusy ? "Working on it." : "Nothing is training.";
    top.querySelector("p").textContent = isBusy
      ? "You can close this tab: it goes on while the studio runs. If you stop the studio, it carries on next time."
      : "Captures, rigs and songs queue here, one at a time.";
    start.firstChild.textContent = jobs.length ? "Capture something else" : "Make a capture";
  }, left);
}
