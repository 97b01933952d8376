// Models from the shelf, as a folder that is ready to share.
import { address, get, post } from "./api.js";
import { attempt, choice, field, fill, form, h, hero, section, waiting } from "./dom.js";
import { isActive, jobList, refreshJobs } from "./jobs.js";
import { middle, valueText } from "./knobs.js";

const EFFORTS = [["quick", "Quick", "A first listen"], ["standard", "Standard", "Right for most packs"], ["best", "Best", "Six times as long"]];

function tick(label, hint) {
  const box = h("input", { type: "checkbox" });
  return h("label.tick", { box }, box, h("span", {}, label, h("small", {}, hint)));
}

export async function pack(view, left, ...names) {
  fill(view, hero("Make a pack.", waiting("Fetching them…")));
  const items = await Promise.all(names.map((name) => get(address`/shelf/part?name=${name}`)));
  const taken = (await get("/shelf")).packs.map((file) => file.name);
  let free = "my_pack";
  for (let n = 2; taken.includes(`${free}.zip`); n++) free = `my_pack_${n}`;
  const text = (properties) => h("input", { maxLength: 200, ...properties });
  const knobs = new Map(items.flatMap((item) => item.knobs).filter((knob) => knob.positions.length || knob.low < knob.high).map((knob) => [knob.name, knob]));
  const values = new Map([...knobs].map(([name, knob]) => [name, text({ value: valueText(knob, middle(knob)), required: true })]));
  const range = ({ positions, ...knob }) => (positions.length ? positions.join(", ") : `From ${valueText(knob, knob.low)} to ${valueText(knob, knob.high)}`);
  const [name, author, pattern] = [text({ value: free, required: true, maxLength: 60 }), text(), text({ placeholder: "{name} {setting}" })];
  const loudness = tick("Make them equally loud", "Only the output gain changes.");
  const container = tick("Both sizes in each file", "As TONE3000 has them. A missing size is baked, which takes minutes.");
  const [effort, trouble, started] = [choice("How thorough is the baking, if any is needed?", EFFORTS, "standard"), h("div"), new Set()];

  const start = () => attempt(trouble, "", async () => {
    started.add(await post("/pack", {
      name: name.value, items: names, pattern: pattern.value.trim(), author: author.value.trim(), quality: effort.value,
      knobs: Object.fromEntries([...values].map(([knob, input]) => [knob, input.value.trim().replace(/\s*,\s*/g, ",")])),
      match_loudness: loudness.box.checked, container: container.box.checked,
    }));
    await refreshJobs();
    jobs.scrollIntoView({ block: "nearest" });
  });
  const isOwn = (job) => (isActive(job) && String(job.work.items) === String(names) ? started.add(job.id) : started.has(job.id));
  const jobs = jobList((all) => all.filter(isOwn), left);
  fill(view,
    hero("Make a pack.", h("p.summary", {}, "A file for each model and a sheet of them all, ready to share."), h("div.row", {}, names.map((each) => h("bdi.badge", {}, each)))),
    h("div.page", {}, h("div.card", {}, form(start,
      h("div.fields", {},
        field("The pack's name", name),
        field("Author", author, "Left empty, each file keeps its own."),
        field("File names", pattern, `You can use ${["name", "setting", "number", "make", "model", ...knobs.keys()].map((each) => `{${each}}`).join(" ")}`)),
      knobs.size > 0 && section("Settings", "List each knob's values, as in 2, 5, 8. Every combination is baked into a file.",
        h("div.fields", {}, [...knobs].map(([name, knob]) => field(name, values.get(name), range(knob))))),
      loudness, container, effort, trouble,
      h("div.row", {}, h("button.button.primary", {}, "Make the pack")))), jobs));
}
