// A new capture: drop the recordings, read their check, and start the training.
import { address, discard, get, post, save, upload } from "./api.js";
import { checkCard } from "./check.js";
import { attempt, button, choice, fault, field, fill, form, h, hero, plural, section, select, waiting } from "./dom.js";
import { chooser, takesDrops } from "./drop.js";
import { refreshJobs } from "./jobs.js";
import { gearNotes, trainingChoices } from "./options.js";
import { settingsTable } from "./settings.js";

const SIDES = { dry: ["Dry", "the guitar alone"], wet: ["Wet", "through your gear"] };
const STEPS = [
  ["Check", "In seconds you see whether the recordings are good, and what to mend if they are not."],
  ["Train", "It learns your gear on this computer, while you do something else."],
  ["Play", "Hear it beside the real thing, and load it in Neural Amp Modeler, AIDA-X or Proteus."],
];
const CHANNELS = [["", "The one with sound"], ...Array.from({ length: 8 }, (_, n) => [n + 1, ["1, left", "2, right"][n] ?? n + 1])];

export async function newCapture(view, left) {
  localStorage.draft ??= crypto.randomUUID().slice(0, 8);
  const path = `/drafts/${localStorage.draft}`;
  const [top, status, kinds, checks, order] = [h("div"), h("div"), h("div"), h("div"), h("div")];
  let draft, reading, lastCheck, options;
  view.append(takesDrops(hero("Capture your amp.", top, status), add), h("div.page", {}, kinds, checks, order));
  await reload();

  async function reload() {
    draft = await get(path);
    const { dry, wet, table } = draft.files;
    // Several dry files are takes unless a table says otherwise: riff1 and riff2 are not settings of a knob.
    const hasKnobs = wet.length > 1 && draft.has_settings && (dry.length === 1 || table.length);
    reading = { channels: {}, table: hasKnobs ? draft.table : null };
    lastCheck = options = null;
    [kinds, checks, order].forEach((part) => fill(part));
    if (!dry.length && !wet.length) {
      fill(checks, h("ol.steps", {}, STEPS.map(([title, text]) => h("li", {}, h("h2", {}, title), h("p", {}, text)))));
      return fill(top, welcome());
    }
    const swap = button("Swap dry and wet", () => change(() => post(`${path}/swap`)));
    fill(top, h("div.sides", {}, side("dry"), side("wet")), h("div.row", {}, swap, startAgain(), table.map((name) => fileRow("table", name))));
    if (draft.table_fault) fill(kinds, fault(draft.table_fault));
    if (dry.length && wet.length > 1) kinds.append(kindChoice());
    if (dry.length && wet.length) return void check();
    const both = () => {
      reading.channels = { dry_channel: 1, wet_channel: 2 };
      check();
    };
    fill(checks, section(`Now the ${dry.length ? "wet" : "dry"} recording`, "Add it above. Or is this one stereo file with both signals?", h("div.row", {}, button("Dry is left, wet is right", both))));
  }

  function change(work, text = "") {
    return attempt(status, text, (notice) => work(notice).finally(reload));
  }

  function add(files, side = null) {
    return change(async (notice) => {
      const places = await post("/sort", { paths: files.map((each) => each.path), side });
      for (const [n, { file }] of files.entries()) {
        const onProgress = (done) => (notice.textContent = `Copying ${file.name} (${n + 1} of ${files.length}): ${Math.round(100 * done)}%`);
        if (places[n]) await upload(`${path}/${places[n][0]}`, file, { name: places[n][1], onProgress });
      }
    }, "Copying…");
  }

  function startAgain() {
    return button("Start again", () => change(() => discard(path)));
  }

  function welcome() {
    const signal = () => attempt(status, "Making the signal…", () => save("/signal", "ampfit-dry.wav"));
    const card = (title, text, action) => h("div.load", {}, h("h2", {}, title), h("p", {}, text), h("p", {}, action));
    return [
      h("p.summary", {}, "Bring two recordings of the same playing: the guitar alone (dry), and through your amp or pedal (wet). In a few minutes you have a model to play."),
      h("div.opening", {},
        h("div.drop.large", {},
          h("b", {}, "Drop your recordings here"),
          h("small", {}, "A dry and a wet file, folders of takes, or many wet files. Up to 2 GB each. They stay on this computer."),
          h("div.row", {}, chooser("Choose files", add, { kind: "primary" }), chooser("Choose a folder", add, { folder: true }))),
        h("div.stack", {},
          card("Nothing recorded yet?", "Play this two-minute signal through your gear from your DAW, and record what comes back. Turn the send down first.", button("Download the signal to reamp", signal)),
          card("Just looking?", "See the whole thing work on an amplifier made in software.", button("Try a simulated amp", simulate)))),
    ];
  }

  function simulate() {
    reading = { is_simulated: true, channels: {} };
    fill(top, h("p.summary", {}, "A synthesised guitar through a simulated amplifier, not hardware. The rest works as it will with your own gear."), h("div.row", {}, button("Use my own recordings", reload)));
    check();
  }

  function side(name) {
    const onFiles = (files) => add(files, name);
    const files = draft.files[name].map((file) => h("li", {}, fileRow(name, file)));
    const title = h("h2", {}, SIDES[name][0], h("small", {}, ` ${SIDES[name][1]}`));
    return takesDrops(h("div.drop.side", {}, title, h("ul", {}, files), h("div.row", {}, chooser(`Add ${name} files`, onFiles))), onFiles);
  }

  function fileRow(side, name) {
    const other = { dry: "wet", wet: "dry" }[side];
    const action = (label, says, query) =>
      h("button.quiet", { type: "button", "aria-label": says, onclick: () => change(() => discard(path + address`/${side}?name=${name}` + query)) }, label);
    return h("span.file", {}, h("bdi", {}, name), other && action(`It's ${other}`, `${name} is ${other}`, `&to=${other}`), action("Remove", `Remove ${name}`, ""));
  }

  function kindChoice() {
    const table = h("div", { hidden: !reading.table }, settingsTable(draft.table, draft.files.dry, check));
    const plain = draft.captures.length > 1
      ? ["A model of each", "Each wet file is a sound of its own."]
      : ["Takes of one sound", "Nothing was changed between them."];
    const pick = (kind) => {
      reading.table = kind === "knobs" ? draft.table : null;
      table.hidden = !reading.table;
      options = null;
      check();
    };
    const kinds = [["plain", ...plain], ["knobs", "One model with knobs", "The same gear at several settings."]];
    return section(`${plural(draft.files.wet.length, "wet file")}`, "", h("div.card", {}, choice("What should they become?", kinds, reading.table ? "knobs" : "plain", pick), table));
  }

  async function check() {
    const mine = (lastCheck = {});
    const isSeveral = !reading.table && !reading.is_simulated && draft.captures.length > 1;
    const names = isSeveral ? draft.captures : [""];
    const [place, results] = [h("div"), []];
    fill(order);
    if (reading.table?.rows.some((row) => row.values.includes(""))) {
      return fill(checks, section("The check", "It starts once every setting in the table is filled in."));
    }
    fill(checks, section("The check", "", place));
    for (const [number, name] of names.entries()) {
      const card = place.appendChild(h("div.card", {}, waiting(`Listening to ${name || "the recordings"}…`)));
      const checked = await post(`${path}/check?number=${number}`, reading).catch((error) => fill(card, fault(error)));
      if (mine !== lastCheck || left.aborted) return;
      if (checked) card.replaceWith(checkCard(checked, name));
      results.push(checked);
    }
    const needsChannels = results.some((each) => each?.findings.some(({ code }) => code === "stereo"));
    if (needsChannels || Object.keys(reading.channels).length) place.append(channelChoice());
    const leftOut = [...results.keys()].filter((number) => !results[number]?.usable);
    if (leftOut.length < results.length) fill(order, orderForm(results.length - leftOut.length, leftOut, isSeveral));
  }

  function channelChoice() {
    const pick = (key) => select(CHANNELS, { value: reading.channels[key] ?? "", onchange: ({ target }) => {
      reading.channels[key] = Number(target.value) || null;
      check();
    } });
    return h("div.card.fields", {}, field("The dry signal's channel", pick("dry_channel")), field("The wet signal's channel", pick("wet_channel")));
  }

  function orderForm(count, leftOut, isSeveral) {
    options ??= {
      name: h("input", { value: reading.is_simulated ? "simulated_amp" : draft.name, required: true, maxLength: 60 }),
      choices: trainingChoices({ hasKnobs: Boolean(reading.table), quality: reading.is_simulated ? "quick" : "standard" }),
      gear: gearNotes(),
    };
    const [{ name, choices, gear }, trouble] = [options, h("div")];
    const start = () => attempt(trouble, "", async () => {
      const jobs = await post(`${path}/train`, { ...reading, name: name.value, choices: choices.read(), gear: gear.read(), left_out: leftOut });
      await refreshJobs();
      location.hash = jobs.length > 1 ? "#/training" : `#/training/${jobs[0]}`;
    });
    const skipped = leftOut.length > 0 && h("small", {}, `${plural(leftOut.length, "file")} cannot be trained on, and will be left out.`);
    return section("Train it", "", h("div.card", {}, form(start,
      field("Name", name, isSeveral && "Each model's name starts with this."), choices, gear, trouble,
      h("div.row", {}, h("button.button.primary", {}, count > 1 ? `Train ${count} models` : "Start training"), skipped))));
  }
}
