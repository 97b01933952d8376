// The check of one capture: its waveforms, with each finding marked where it was found.
import { clock, h, plural, sentence, waveform } from "./dom.js";

const POINTS = 500;
const PIN_PERCENT = 8; // of a phone's waveform; closer pins go above and below each other
const PIN_ROWS = [0, -1, 1, -2, 2];
const SHOWN_TAKES = 3; // and any other that has a finding

function conclusion({ usable, findings }) {
  if (!usable) return ["error", "This cannot be trained on yet."];
  if (findings.some((each) => each.severity === "warning")) return ["warning", "You can train on this, but read the warnings first."];
  return ["fine", "This is ready to train on."];
}

// A finding about all the takes is marked on the first.
function takeFigure(take, findings, takes) {
  const marks = findings.filter((each) => (each.take ? each.take === take.name : take === takes[0]));
  const [whole, timed] = [marks.filter((each) => each.seconds === null), marks.filter((each) => each.seconds !== null)];
  const at = (each) => Math.min(100, (100 * each.seconds) / take.seconds);
  const pin = (each) => {
    const isTimed = timed.includes(each);
    const neighbours = timed.filter((other) => other.number < each.number && Math.abs(at(other) - at(each)) < PIN_PERCENT);
    return h(`button.pin.${each.severity}${isTimed ? ".timed" : ""}`, {
      type: "button", "--at": `${at(each)}%`, "--row": PIN_ROWS[neighbours.length % PIN_ROWS.length], onclick: () => each.item.focus(),
      "aria-label": `Finding ${each.number}, ${isTimed ? `at ${clock(each.seconds)}` : "throughout"}`,
    }, each.number);
  };
  const stem = (each) => h(`i.stem.${each.severity}`, { "--at": `${at(each)}%` });
  const lane = (side, tone) => h("div.lane", {}, h("small", {}, side), waveform(take[side], tone, POINTS));
  return h("figure.take", {},
    h("figcaption", {}, h("span.row", {}, takes.length > 1 && h("bdi", {}, take.name), whole.map(pin), whole.length > 0 && h("small", {}, "throughout")), h("small", {}, clock(take.seconds))),
    h("div.lanes", {}, lane("dry", "dry"), lane("wet", "model-0"), timed.map(stem), timed.map(pin)));
}

export function checkCard(checked, name) {
  const [grade, words] = conclusion(checked);
  const findings = checked.findings.map((each, index) => {
    const item = h("li", { tabIndex: -1 }, h(`span.pin.${each.severity}`, {}, index + 1), h("span", {}, h("b", {}, `${each.severity}: `), sentence(each.message)));
    return { ...each, number: index + 1, item };
  });
  const takes = checked.waveforms;
  const isShown = (take, index) => index < SHOWN_TAKES || findings.some((each) => each.take === take.name);
  const figures = (list) => list.map((take) => takeFigure(take, findings, takes));
  const others = takes.filter((...take) => !isShown(...take));
  const delay = checked.latency_samples;
  const facts = checked.seconds && [
    `${plural(checked.takes, "take")}, ${clock(checked.seconds)} at ${checked.sample_rate / 1000} kHz.`,
    delay && ` The wet signal is ${((1000 * Math.abs(delay)) / checked.sample_rate).toFixed(1)} ms ${delay > 0 ? "late" : "early"}, and will be lined up.`,
  ].filter(Boolean);
  return h("div.card.check", {},
    h(`h3.${grade}`, { role: "status" }, name && [h("bdi", {}, name), ": "], words),
    facts && h("p.note", {}, facts),
    figures(takes.filter(isShown)),
    others.length > 0 && h("details", {}, h("summary", {}, plural(others.length, "more take")), figures(others)),
    h("ol.found", {}, findings.map((each) => each.item)));
}
