// Models from the shelf, chained or blended: hear the rig, and then bake it.
import { address, get } from "./api.js";
import { bakeForm } from "./bake.js";
import { choice, fill, h, hero, section, waiting } from "./dom.js";
import { dial, knobPanel } from "./knobs.js";
import { riffPlayer } from "./riff.js";

const GAIN = { name: "Input", low: -24, high: 24, step: 0.5, unit: " dB" };
const MIX = { name: "Mix", low: 0, high: 100, step: 1, unit: "%" };
const WAYS = [["chain", "Chain", "One into the next: pedal, amp, cabinet"], ["blend", "Blend", "The first two side by side, then any cabinet"]];

export async function rig(view, left, ...names) {
  fill(view, hero("Your rig.", waiting("Plugging it in…")));
  const found = await Promise.all(names.map((name) => get(address`/shelf/part?name=${name}`)));
  const parts = found.map((part) => ({ ...part, setting: {}, level: {} })).sort((a, b) => a.is_response - b.is_response);
  const [board, mix] = [h("ol.board"), {}];
  const canBlend = parts.length > 1 && parts.slice(2).every((part) => part.is_response);
  let isBlend = false;

  const plan = () => ({
    parts: parts.map(({ name, model, setting, level }) => ({ name, model, knobs: setting, gain_db: level.Input })),
    blend: isBlend ? mix.Mix / 100 : null,
  });
  const title = () => parts.map((part) => part.name).join(isBlend ? " and " : " into ");

  function draw() {
    const turn = () => riff.changed();
    const moveButton = (n, by, sign, words) => h("button.quiet", { type: "button", disabled: !parts[n + by], "aria-label": `Move ${parts[n].name} ${words}`, onclick: () => {
      [parts[n], parts[n + by]] = [parts[n + by], parts[n]];
      draw();
      riff.changed(true);
      board.children[n + by].querySelector("button:enabled").focus();
    } }, sign);
    const pedal = (part, n) => h("li", { "data-joint": isBlend && n === 1 ? "+" : "→" },
      h("div.spread", {}, h("h2", {}, h("bdi", {}, part.name)), h("span", {}, moveButton(n, -1, "Earlier", "earlier"), moveButton(n, 1, "Later", "later"))),
      h("div.knobs", {}, dial(GAIN, part.level, turn), isBlend && n === 1 && dial(MIX, mix, turn), [...knobPanel(part.knobs, part.setting, turn).children]));
    fill(board, parts.map(pedal));
  }

  draw();
  const riff = riffPlayer(parts.length > 1 ? "Rig" : parts[0].name, plan, left);
  const pick = (way) => {
    isBlend = way === "blend";
    draw();
    riff.changed(true);
  };
  fill(view,
    hero(parts.length > 1 ? "Your rig." : parts[0].name, canBlend && choice("How are they joined?", WAYS, "chain", pick), board),
    h("div.page", {},
      section("Hear it", "Press play, and turn the knobs. Drop a dry recording here to hear your own playing.", riff),
      section("Bake it", "", bakeForm(plan, title, parts.length > 1 ? "Bake this rig" : "Bake it", left))));
}
