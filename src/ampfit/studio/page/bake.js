// Baking a rig into one file, which goes on the shelf. `title` suggests its name, until the user types another.
import { post } from "./api.js";
import { attempt, field, form, h } from "./dom.js";
import { isActive, jobList, refreshJobs } from "./jobs.js";
import { trainingChoices } from "./options.js";

export function bakeForm(plan, title, label, left, player) {
  const name = h("input", { maxLength: 60 });
  const [choices, trouble, started] = [trainingChoices({ isBaking: true, player }), h("div"), new Set()];
  const start = () => attempt(trouble, "", async () => {
    started.add(await post("/bake", { name: name.value.trim() || title(), plan: plan(), choices: choices.read() }));
    await refreshJobs();
  });
  const submit = h("div.row", {}, h("button.button.primary", {}, label), h("small", {}, "It becomes one file for your player, and goes on the shelf."));
  const options = h("details", {}, h("summary", {}, "Name, player and quality"), h("div.stack", {}, field("Name", name), choices));
  options.ontoggle = name.onfocus = () => (name.placeholder = title());
  // Also one that was started before the page was opened.
  const isOwn = ({ work }) => work.kind === "bake" && plan().parts.some((part) => part.name === work.plan.parts[0].name);
  const pick = (jobs) => jobs.filter((job) => (isActive(job) && isOwn(job) ? started.add(job.id) : started.has(job.id)));
  return [h("div.card", {}, form(start, submit, options, trouble)), jobList(pick, left)];
}
