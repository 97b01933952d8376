// The choices before a training. Each element has `read`, which gives what the server takes.
import { choice, field, h, select } from "./dom.js";

const QUALITIES = [
  ["quick", "Quick", "A first listen. About a minute."],
  ["standard", "Standard", "Right for most gear. A few minutes."],
  ["best", "Best", "The closest match. Ten minutes or more."],
];
const PLAYERS = {
  nam: "Neural Amp Modeler",
  tone3000: "NAM, to share on TONE3000",
  older_nam: "An older NAM plugin or pedal",
  aidax: "AIDA-X on a computer",
  aidax_small: "AIDA-X on a pedal (MOD Dwarf)",
  proteus: "GuitarML Proteus",
  pickup: "An IR loader, for an acoustic pickup",
};
const WITH_KNOBS = { nam: "NAM: bake any setting", aidax: "AIDA-X: up to two live knobs", proteus: "Proteus: one live knob" };
const RATES = [["", "As recorded"], [44100, "44.1 kHz"], [48000, "48 kHz"]];
const AT_THEIR_OWN_RATE = ["aidax_small", "proteus"];
const GEAR_TYPES = [["", ""], ["amp", "Amp"], ["amp_cab", "Amp and cabinet"], ["pedal", "Pedal"], ["pedal_amp", "Pedal and amp"], ["amp_pedal_cab", "Pedal, amp and cabinet"], ["preamp", "Preamp"], ["studio", "Studio gear"]];
const TONES = [["", ""], ["clean", "Clean"], ["overdrive", "Overdrive"], ["crunch", "Crunch"], ["hi_gain", "High gain"], ["fuzz", "Fuzz"]];

export function trainingChoices({ hasKnobs = false, isBaking = false, quality = "standard", player: own } = {}) {
  const players = Object.entries(hasKnobs ? WITH_KNOBS : PLAYERS).filter(([key]) => !(isBaking && key === "pickup"));
  const [player, effort] = [select(players), choice("How thorough?", QUALITIES, quality)];
  const rate = select(RATES);
  const rateField = field("Sample rate", rate, "Some players need the same as your DAW's.");
  if (players.some(([key]) => key === own)) player.value = own;
  (player.onchange = () => (rateField.hidden = AT_THEIR_OWN_RATE.includes(player.value)))();
  const read = () => ({ quality: effort.value, player: player.value, sample_rate: (!rateField.hidden && Number(rate.value)) || null });
  return h("div.stack", { read }, effort, h("div.fields.wide-first", {}, field("What will you play it in?", player), rateField));
}

export function gearNotes(gear = { modeled_by: localStorage.author }) {
  const text = (placeholder) => h("input", { placeholder, maxLength: 500 });
  const controls = {
    make: ["Make", text("Marshall")],
    model: ["Model", text("JCM800")],
    type: ["What it is", select(GEAR_TYPES)],
    tone: ["Tone", select(TONES)],
    knobs: ["Knobs", text("gain 7, treble 6")],
    modeled_by: ["Captured by", text("Your name")],
    notes: ["Notes", text("Cabinet, microphone, room")],
  };
  Object.entries(controls).forEach(([key, [, control]]) => (control.value = gear[key] ?? ""));
  const read = () => {
    localStorage.author = controls.modeled_by[1].value;
    return Object.fromEntries(Object.entries(controls).map(([key, [, control]]) => [key, control.value.trim() || null]));
  };
  const fields = Object.values(controls).map((pair) => field(...pair));
  return h("details", { read }, h("summary", {}, "Gear notes ", h("small", {}, "optional, and saved in the file")), h("div.fields", {}, fields));
}
