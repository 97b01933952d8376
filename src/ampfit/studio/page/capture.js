// A new capture: drop the recordings, read their check, and start the training.
import { address, discard, get, getFile, post, save, upload } from "./api.js";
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
  const [top, status, kinds, checks, channels, order] = Array.from({ length: 6 }, () => h("div"));
  const getSignal = () => getFile("/signal", "ampfit-dry.wav");
  // What was typed or chosen outlasts a change of files.
  const [gear, choices] = [gearNotes(), {}];
  let draft, reading, lastCheck, typedName, folderName, chosenKind;
  takesDrops(view, add).append(hero("Capture your amp.", top, status), h("div.page", {}, kinds, checks, channels, order));
  await reload();

  async function reload() {
    draft = await get(path);
    const { dry, wet, table } = draft.files;
    // Several dry files are takes unless a table says otherwise: riff1 and riff2 are not settings of a knob.
    const seemsKnobs = draft.has_settings && (dry.length === 1 || table.length);
    const hasKnobs = dry.length > 0 && wet.length > 1 && (chosenKind ? chosenKind === "knobs" : seemsKnobs);
    reading = { channels: {}, table: hasKnobs ? draft.table : null };
    lastCheck = null;
    [kinds, checks, channels, order].forEach((part) => fill(part));
    if (!dry.length && !wet.length) {
      typedName = folderName = chosenKind = null;
      fill(checks, h("ol.steps", {}, STEPS.map(([title, text]) => h("li", {}, h("h2", {}, title), h("p", {}, text)))));
      return fill(top, welcome());
    }
    const swap = button("Swap dry and wet", () => {
      const { dry_channel, wet_channel } = reading.channels;
      return dry_channel && !(dry.length && wet.length) ? pickChannels(wet_channel, dry_channel) : change(() => post(`${path}/swap`));
    });
    fill(top, h("div.sides", {}, side("dry"), side("wet")), h("div.row", {}, swap, startAgain(), table.map((name) => fileRow("table", name))));
    if (draft.table_fault) fill(kinds, fault(draft.table_fault));
    if (dry.length && wet.length > 1) kinds.append(kindChoice());
    if (dry.length && wet.length) return void check();
    const addSignal = () => attempt(status, "Making the signal…", async () => add([{ file: await getSignal(), path: "ampfit-dry.wav" }], "dry"));
    const way = (question, ...answers) => h("div.card.spread", {}, h("p", {}, question), h("div.row", {}, answers));
    fill(checks, section(`Now the ${dry.length ? "wet" : "dry"} recording`, "Add it above.",
      !dry.length && way("Did you reamp the signal that you downloaded here?", button("Use that signal as the dry", addSignal)),
      way("Is this a stereo file with both signals?", button("Dry is left", () => pickChannels(1, 2)), button("Dry is right", () => pickChannels(2, 1)))));
  }

  function pickChannels(dry_channel, wet_channel) {
    reading.channels = { dry_channel, wet_channel };
    fill(channels);
    check();
    keepFocus();
  }

  // The button that was pressed may be gone, and the keyboard would then start from the top of the page.
  function keepFocus() {
    if (document.activeElement === document.body) view.querySelector("h1").focus({ preventScroll: true });
  }

  function change(work, text = "") {
    return attempt(status, text, (notice) => work(notice).finally(reload).finally(keepFocus));
  }

  function add(files, side = null) {
    return change(async (notice) => {
      const places = await post("/sort", { paths: files.map((each) => each.path), side });
      const strays = files.filter(({ path }, n) => !places[n] && !/(^|\/)\./.test(path)).map(({ file }) => file.name);
      const listed = strays.slice(0, 3).join(", ") + (strays.length > 3 ? ` and ${strays.length - 3} more` : "");
      if (!places.some(Boolean)) throw new Error(`There is no recording here${listed && `: ${listed}`}. Drop audio files, such as WAV. A model goes on the shelf.`);
      if (listed) status.append(h("p.note", {}, `Left out, as not audio: ${listed}.`));
      folderName ??= files[0].path.match(/^(?!(?:dry|wet)\/)([^/]+)\//i)?.[1];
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
    const signal = () => attempt(status, "Making the signal…", () => getSignal().then(save));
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
    fill(top, h("p.summary", {}, "A synthesised guitar through a simulated amplifier, not hardware. The rest works as it will with your own gear."), h("div.row", {}, button("Use my own recordings", () => reload().then(keepFocus))));
    check();
    keepFocus();
  }

  function side(name) {
    const onFiles = (files) => add(files, name);
    const files = draft.files[name].map((file) => h("li", {}, fileRow(name, file)));
    const title = h("h2", {}, SIDES[name][0], h("small", {}, ` ${SIDES[name][1]}${files.length > 1 ? `, ${files.length} files` : ""}`));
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
      chosenKind = kind;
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
    if (!channels.firstChild && (needsChannels || Object.keys(reading.channels).length)) fill(channels, channelChoice());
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
    const suggested = reading.is_simulated ? "simulated_amp" : (draft.name.startsWith("my_amp") && folderName) || draft.name;
    const name = h("input", { value: typedName ?? suggested, required: true, maxLength: 60, oninput: () => (typedName = name.value) });
    const defaults = { hasKnobs: Boolean(reading.table), quality: reading.is_simulated ? "quick" : "standard" };
    const [chosen, trouble] = [(choices[JSON.stringify(defaults)] ??= trainingChoices(defaults)), h("div")];
    const start = () => attempt(trouble, "", async () => {
      const jobs = await post(`${path}/train`, { ...reading, name: name.value, choices: chosen.read(), gear: gear.read(), left_out: leftOut });
      await refreshJobs();
      location.hash = jobs.length > 1 ? "#/training" : `#/training/${jobs[0]}`;
    });
    const skipped = leftOut.length > 0 && h("small", {}, `${plural(leftOut.length, "file")} cannot be trained on, and will be left out.`);
    return section("Train it", "", h("div.card", {}, form(start,
      field("Name", name, isSeveral && "Each model's name starts with this."), chosen, gear, trouble,
      h("div.row", {}, h("button.button.primary", {}, count > 1 ? `Train ${count} models` : "Start training"), skipped))));
  }
}
