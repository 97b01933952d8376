// Baking a rig into one file, which goes on the shelf. `title` suggests its name, until the user types another.
import { post } from "./api.js";
import { attempt, field, form, h } from "./dom.js";
import { jobList, refreshJobs } from "./jobs.js";
import { trainingChoices } from "./options.js";

export function bakeForm(plan, title, label, left) {
  const name = h("input", { maxLength: 60 });
  const [choices, trouble, started] = [trainingChoices({ isBaking: true }), h("div"), new Set()];
  const start = () => attempt(trouble, "", async () => {
    started.add(await post("/bake", { name: name.value.trim() || title(), plan: plan(), choices: choices.read() }));
    await refreshJobs();
  });
  const submit = h("div.row", {}, h("button.button.primary", {}, label), h("small", {}, "It becomes one file for your player, and goes on the shelf."));
  const options = h("details", {}, h("summary", {}, "Name, player and quality"), h("div.stack", {}, field("Name", name), choices));
  options.ontoggle = name.onfocus = () => (name.placeholder = title());
  return [h("div.card", {}, form(start, submit, options, trouble)), jobList((jobs) => jobs.filter((job) => started.has(job.id)), left)];
}
