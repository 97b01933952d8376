// A learning curve in the report's chart style. Points are [share done, error], and the error's axis is logarithmic.
import { drawing, h } from "./dom.js";

export function learningCurve(points, done) {
  const errors = points.map(([, error]) => Math.log10(error));
  const low = Math.floor(Math.min(...errors));
  const high = Math.max(Math.ceil(Math.max(...errors)), low + 1);
  const height = (power) => (100 * (power - low)) / (high - low);
  const powers = Array.from({ length: high - low + 1 }, (_, n) => low + n);
  const line = [...points, [done, points.at(-1)[1]]].map(([x, error]) => `${100 * x},${100 - height(Math.log10(error))}`);
  const tick = (axis, edge, at, text) => {
    const element = h(`span.${axis}-tick`, {}, text);
    element.style[edge] = `${at}%`;
    return element;
  };
  const latest = Number(points.at(-1)[1].toPrecision(2));
  return h("figure.chart", {},
    h("figcaption", {}, h("h3", {}, "How far it is from your gear"), h("div.legend", {}, `Error (ESR) so far: ${latest}. Under 0.01 is very close.`)),
    h("div.axes", { role: "img", "aria-label": `Learning curve. The error is now ${latest}.`, "--tick-characters": 2 - Math.min(low, 0) },
      h("span.y-label", {}, "Error"),
      h("div.plot", {},
        drawing(100, 100, ["rule", powers.map((power) => `M0,${100 - height(power)}h100`).join("")], ["model-0 line", `M${line.join("L")}`]),
        powers.map((power) => tick("y", "bottom", height(power), String(Number(`1e${power}`)))),
        tick("x", "left", 2, "start"), tick("x", "left", 98, "end")),
      h("span.x-label")));
}
