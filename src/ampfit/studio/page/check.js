// The check of one capture: its waveforms, with each finding marked where it was found.
import { clock, h, plural, sentence, waveform } from "./dom.js";

const POINTS = 500;
const SHOWN_TAKES = 3; // and any other that has a finding

function conclusion({ usable, findings }) {
  if (!usable) return ["error", "This cannot be trained on yet."];
  if (findings.some((each) => each.severity === "warning")) return ["warning", "You can train on this, but read the warnings first."];
  return ["fine", "This is ready to train on."];
}

function takeFigure(take, findings, isNamed) {
  const marks = findings.filter((each) => !each.take || each.take === take.name);
  const pin = (each) => {
    const isTimed = each.seconds !== null;
    const at = `${Math.min(100, (100 * each.seconds) / take.seconds)}%`;
    return h(`button.pin.${each.severity}${isTimed ? ".timed" : ""}`, {
      type: "button", "--at": at, onclick: () => each.item.focus(),
      "aria-label": `Finding ${each.number}, ${isTimed ? `at ${clock(each.seconds)}` : "on the whole take"}`,
    }, each.number);
  };
  const whole = marks.filter((each) => each.seconds === null);
  const lane = (side, tone) => h("div.lane", {}, h("small", {}, side), waveform(take[side], tone, POINTS));
  return h("figure.take", {},
    h("figcaption", {}, h("span.row", {}, isNamed && h("bdi", {}, take.name), whole.map(pin), whole.length > 0 && h("small", {}, "the whole take")), h("small", {}, clock(take.seconds))),
    h("div.lanes", {}, lane("dry", "dry"), lane("wet", "model-0"), marks.filter((each) => each.seconds !== null).map(pin)));
}

export function checkCard(checked, name) {
  const [grade, words] = conclusion(checked);
  const findings = checked.findings.map((each, index) => {
    const item = h("li", { tabIndex: -1 }, h(`span.pin.${each.severity}`, {}, index + 1), h("span", {}, h("b", {}, `${each.severity}: `), sentence(each.message)));
    return { ...each, number: index + 1, item };
  });
  const takes = checked.waveforms;
  const isShown = (take, index) => index < SHOWN_TAKES || findings.some((each) => each.take === take.name);
  const figures = (list) => list.map((take) => takeFigure(take, findings, takes.length > 1));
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
