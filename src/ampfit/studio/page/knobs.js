// A model's knobs and switches. They change `setting` in place. A knob is a slider underneath, for keys and screen readers.
import { field, h, select } from "./dom.js";

const DRAG_PIXELS = 160; // for a knob's whole travel

export function valueText(knob, value) {
  if (typeof value === "string") return value;
  const minutes = Math.round(60 * value);
  if (knob.clock) return `${Math.floor(minutes / 60) % 12 || 12}:${String(minutes % 60).padStart(2, "0")}`;
  return String(Number(value.toPrecision(3)));
}

export const middle = (knob) => knob.positions?.[0] ?? (knob.low + knob.high) / 2;

export function dial(knob, setting, onchange) {
  const range = knob.high - knob.low;
  const step = knob.step ?? (knob.clock ? 1 / 6 : 10 ** Math.floor(Math.log10(range / 20)));
  const [face, text] = [h("i"), h("output")];
  const input = h("input", { type: "range", min: knob.low, max: knob.high, step, "aria-label": knob.name, value: setting[knob.name] ?? middle(knob) });
  const show = () => {
    setting[knob.name] = Number(input.value);
    face.style.setProperty("--turn", (input.value - knob.low) / range);
    input.ariaValueText = text.textContent = valueText(knob, setting[knob.name]) + (knob.unit ?? "");
  };
  input.oninput = () => {
    show();
    onchange();
  };
  face.onpointerdown = (down) => {
    const from = Number(input.value);
    down.preventDefault();
    input.focus({ preventScroll: true });
    face.setPointerCapture(down.pointerId);
    face.onpointermove = (now) => {
      input.value = from + (range * (down.clientY - now.clientY + now.clientX - down.clientX)) / DRAG_PIXELS;
      if (Number(input.value) !== setting[knob.name]) input.oninput();
    };
  };
  face.onlostpointercapture = () => (face.onpointermove = null);
  show();
  return h("div.dial", {}, input, face, h("bdi", {}, knob.name), text);
}

export function knobPanel(knobs, setting, onchange) {
  const control = (knob) => {
    if (!knob.positions.length) return knob.low < knob.high && dial(knob, setting, onchange);
    setting[knob.name] ??= middle(knob);
    return field(knob.name, select(knob.positions.map((each) => [each, each]), { value: setting[knob.name], onchange: ({ target }) => {
      setting[knob.name] = target.value;
      onchange();
    } }));
  };
  return h("div.knobs", {}, knobs.map(control));
}
