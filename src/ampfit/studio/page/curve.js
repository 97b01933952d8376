// A learning curve in the report's chart style. Points are [share done, error], and the error's axis is logarithmic.
import { drawing, h } from "./dom.js";

export function learningCurve(points, done) {
  const errors = points.map(([, error]) => Math.log10(error));
  const low = Math.floor(Math.min(...errors, -2));
  const high = Math.ceil(Math.max(...errors, points.length ? -1 : 0));
  const height = (power) => (100 * (power - low)) / (high - low);
  const powers = Array.from({ length: high - low + 1 }, (_, n) => low + n);
  const line = [...points, ...points.slice(-1).map(([, error]) => [done, error])].map(([x, error]) => [100 * x, 100 - height(Math.log10(error))]);
  const tip = line.slice(-1).map(([x, y]) => h("span.point.model-0", { "--x": `${x}%`, "--y": `${100 - y}%` }));
  const tick = (axis, edge, at, text) => {
    const element = h(`span.${axis}-tick`, {}, text);
    element.style[edge] = `${at}%`;
    return element;
  };
  const latest = points.length ? `Error (ESR) so far: ${Number(points.at(-1)[1].toPrecision(2))}.` : "The first score is on its way.";
  return h("figure.chart", {},
    h("figcaption", {}, h("h3", {}, "How far it is from your gear"), h("div.legend", {}, `${latest} Under 0.01 is very close. The last stretch is scored only at the end.`)),
    h("div.axes", { role: "img", "aria-label": `Learning curve. ${latest}`, "--tick-characters": 2 - low },
      h("span.y-label", {}, "Error"),
      h("div.plot", {},
        drawing(100, 100, ["rule", powers.map((power) => `M0,${100 - height(power)}h100`).join("")], ["model-0 line", line.length ? `M${line.join("L")}` : ""]),
        tip,
        powers.map((power) => tick("y", "bottom", height(power), String(Number(`1e${power}`)))),
        tick("x", "left", 2, "start"), tick("x", "left", 98, "end")),
      h("span.x-label")));
}
