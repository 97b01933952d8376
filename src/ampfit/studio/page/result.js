// A capture's page: the verdict and the file to load, and then ways to hear it for yourself.
import { address, get, getSound, post, upload } from "./api.js";
import { bakeForm } from "./bake.js";
import { blindTest } from "./blind.js";
import { attempt, button, download, field, fill, form, h, heading, hero, section, select, sentence, waiting } from "./dom.js";
import { chooser, dropZone } from "./drop.js";
import { jobList, refreshJobs, resultPage } from "./jobs.js";
import { knobPanel, valueText } from "./knobs.js";
import { gearNotes, trainingChoices } from "./options.js";
import { Player } from "./player.js";
import { riffPlayer } from "./riff.js";

function open(page) {
  history.replaceState(null, "", page);
  dispatchEvent(new Event("hashchange"));
}

// It is about one model of the capture: the one that the address names, or else the best.
export async function result(view, left, name, model = "") {
  const path = address`/captures/${name}`;
  const unfinished = (isRival) => (jobs) =>
    jobs.filter(({ work, state }) => ["fit", "again"].includes(work.kind) && work.name === name && Boolean(work.rival) === isRival && state !== "done");
  const trainings = jobList(unfinished(false), left, (job) => open(resultPage(job)));
  fill(view, hero(name, waiting("Opening it…")));
  const found = await get(path + address`?model=${model}`).catch((error) => {
    if (error.status !== 409) throw error;
  });
  if (!found) {
    const summary = h("p.summary", {}, "Its recordings are here, but it has no finished model yet.");
    return fill(view, hero(name, summary), h("div.page", {}, trainings, section("Train it", "", trainAgain(path, {}))));
  }

  model = found.models[0].name;
  const [player, blind, rivalTrouble] = [new Player(left), h("div"), h("div")];
  const labels = found.models.map((each) => each.file || (found.models.length > 1 ? each.name : "Model"));
  const addRival = ([{ file }]) => attempt(rivalTrouble, `Copying ${file.name}…`, async () => {
    await post(path + address`/compare?rival=${(await upload("/shelf", file)).name}`);
    await refreshJobs();
  });
  const followAdvice = () => follow(post(path + address`/advice?model=${model}`));
  fill(view, opening(name, found, player, followAdvice), h("div.page", {},
    trainings,
    found.models.length > 1 && section("Its models", "All are scored on the same playing, and you can hear each above. Open one for its verdict and its file.", ranking(name, found.models, labels)),
    playIt(name, found, left),
    h("div.pair", {},
      section("Can you tell them apart?", "", blind),
      section("Compare another model", "", h("div.card", {},
        dropZone("Drop a .nam, .aidax or .json", "One that another trainer made of this gear.", "Choose a model", addRival, { many: false }), rivalTrouble),
        jobList(unfinished(true), left, () => open(address`#/capture/${name}/${model}`)))),
    section("Train it again", "For longer, or for another player. At another sample rate it becomes a second capture on the shelf.", trainAgain(path, { hasKnobs: found.has_settings, quality: "best", player: found.player })),
    editNotes(name, found.gear)));

  attempt(player.below, "", async () => {
    const { tracks, sample_rate, settings } = await getSound(path + address`/sound?model=${model}`);
    const names = [["Dry", "dry"], [found.is_simulated ? "Device" : "Your gear", "device"], ...labels.map((label, n) => [label, `model-${n % 8}`])];
    player.load(names.map(([name, tone], n) => ({ name, tone, samples: tracks[n] })), sample_rate, 1);
    fill(player.below, settings.length > 0 && h("ol.heard", {}, settings.map(([text, seconds]) => h("li", { "--share": seconds }, h("bdi", {}, text)))));
    fill(blind, blindTest(tracks[1], tracks[2], sample_rate, left));
  });
}

function opening(name, found, player, followAdvice) {
  const [{ verdict, files, alternatives, models, gear }, trouble] = [found, h("div")];
  const offer = (file, kind) => h("p", {}, download(file, kind), [`For ${file.players}.`, ...file.notes].map((note) => note && h("small", {}, sentence(note))));
  const toKnobs = () => document.querySelector(".dial input, .knobs select").focus();
  const load = h("div.load", {},
    h("h2", {}, !verdict.is_usable ? "Do not use it yet" : files.length ? "Load this" : "Your file"),
    files.map((file, n) => offer(file, !n && verdict.is_usable ? "first" : "")),
    found.knobs.length > 0 && h("p", {}, h("button.download", { type: "button", onclick: toKnobs }, "Turn its knobs"), h("small", {}, "Find a setting that you like, and bake it into a file.")),
    !files.length && !found.knobs.length && h("p", {}, models[0].file ? `This is ${models[0].file}, which you brought. It is on the shelf.` : "No player's file can hold this model. Train it again below, for your player."),
    alternatives.length > 0 && h("details", { open: !files.length }, h("summary", {}, "For other players"), alternatives.map((file) => offer(file))),
    found.report && h("p", {}, h("a", { href: found.report.url, target: "_blank", rel: "noopener" }, "Open the full report")));
  const about = [[gear.make, gear.model].join(" ").trim(), gear.knobs, gear.notes].filter(Boolean).join(" · ");
  return h("header", {}, h("div.page", {},
    (about || found.is_simulated) && h("p.masthead", {}, found.is_simulated && h("span.badge", {}, "Simulated device, not hardware"), about && h("bdi.gear", {}, about)),
    h("div.opening.with-player", {},
      heading(h(`bdi.${verdict.grade}`, {}, name), ` ${verdict.headline}.`),
      h("section", { id: "listen", "aria-label": "Listen" }, h("div.card", {}, player.element), h("p.note", {}, "Switch while it plays, also with the number keys: it keeps its place.")),
      load,
      h("div", {}, h("p.summary", {}, found.summary), verdict.steps.map((step) => h("p.step", {}, h("b", {}, "Next: "), sentence(step))),
        verdict.overrides.length > 0 && h("div.row", {}, button("Train it again that way", () => attempt(trouble, "", followAdvice))), trouble)),
    found.cautions.length > 0 && h("ul.cautions", {}, found.cautions.map((caution) => h("li", {}, sentence(caution))))));
}

function playIt(name, { knobs, models, player }, left) {
  const [setting, trouble] = [{}, h("div")];
  const cabinets = select([["", "None"]], { onchange: () => riff.changed(true) });
  const plan = () => ({ parts: [{ name, model: models[0].name, knobs: setting }, ...(cabinets.value ? [{ name: cabinets.value }] : [])] });
  const panel = knobs.length > 0 && knobPanel(knobs, setting, () => riff.changed());
  const riff = riffPlayer("Model", plan, left);
  const listCabinets = async (chosen = "") => {
    const responses = (await get("/shelf")).items.filter((item) => item.is_response && item.kind === "import");
    fill(cabinets, cabinets.firstChild, responses.map((item) => h("option", { value: item.name }, item.name)));
    cabinets.value = chosen;
  };
  const addCabinet = ([{ file }]) => attempt(riff.status, `Copying ${file.name}…`, async () => {
    const item = await upload("/shelf", file);
    if (!item.is_response) throw new Error(`${file.name} is a model, not a cabinet's impulse response. It is on the shelf now, where you can chain the two.`);
    await listCabinets(item.name);
    riff.changed(true);
  });
  riff.controls.append(field("Cabinet", cabinets), ...chooser("Add a cabinet IR", addCabinet, { many: false }));
  attempt(trouble, "", () => listCabinets());
  riff.append(trouble);
  if (!panel) return section("Play it", "Drop a dry recording of your own here to hear its first minute through the model.", riff);
  riff.prepend(panel);
  const title = () => [name, ...knobs.filter((knob) => knob.name in setting).map((knob) => `${knob.name} ${valueText(knob, setting[knob.name])}`)].join(" ");
  const jobs = bakeForm(plan, title, "Bake this setting", left, player);
  return section("Turn the knobs", "Press play, and drag a knob or use the arrow keys. Drop a dry recording here to hear your own playing.", riff, jobs);
}

function ranking(name, models, labels) {
  const status = h("div");
  const remove = (model) => tidy(status, "Removing it…", { action: "remove", name: model.name, of: "model" });
  const title = (model, n) => [
    h(`span.key.model-${n % 8}`, {}, h("i"), n ? h("a", { href: address`#/capture/${name}/${model.name}` }, h("bdi", {}, labels[n])) : h("b", {}, h("bdi", {}, labels[n]))),
    " ", model.is_best && h("span.tag", {}, "best"),
    model.file && h("button.quiet", { type: "button", "aria-label": `Remove ${model.file}`, onclick: () => remove(model) }, "Remove")];
  const row = (model, n) => h("tr", {}, h("th", { scope: "row" }, title(model, n)), h("td", {}, model.esr), h("td", {}, model.faults.join(", ") || "none"));
  const head = h("tr", {}, ["Model", "Error (ESR)", "Faults"].map((title) => h("th", { scope: "col" }, title)));
  return h("div.card", {}, h("table.rivals", {}, h("thead", {}, head), h("tbody", {}, models.map(row))), status);
}

function tidy(status, text, work) {
  return attempt(status, text, async () => {
    const { job } = await post("/shelf/tidy", work);
    if (job) fill(status, h("p.note", { role: "status" }, "That will be done once the training has ended."));
    else if (status.isConnected) open(location.hash);
  });
}

function editNotes(name, gear) {
  const [notes, status] = [gearNotes(gear), h("div")];
  const save = () => tidy(status, "Saving them in its files…", { action: "note", name, of: "capture", gear: notes.read() });
  notes.append(h("div.row", {}, h("button.button", {}, "Save the notes")), status);
  return h("div.card", {}, form(save, notes));
}

async function follow(started) {
  const id = await started;
  await refreshJobs();
  location.hash = `#/training/${id}`;
}

function trainAgain(path, defaults) {
  const [choices, trouble] = [trainingChoices(defaults), h("div")];
  const start = () => attempt(trouble, "", () => follow(post(`${path}/train`, choices.read())));
  return h("div.card", {}, form(start, choices, trouble, h("div.row", {}, h("button.button", {}, "Start training"))));
}
