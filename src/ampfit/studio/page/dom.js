// Small parts that every view uses. Strings only ever become text, so nothing that a user names can be markup.
const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

// h("p.note", {onclick, "aria-label": ...}, children). A key with a dash is an attribute, and others are properties.
export function h(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  element.append(...present(children));
  for (const [key, value] of Object.entries(properties)) {
    if (key.startsWith("--")) element.style.setProperty(key, value);
    else if (key.includes("-") || key === "role") element.setAttribute(key, value);
    else element[key] = value;
  }
  return element;
}

export const fill = (element, ...children) => element.replaceChildren(...present(children));

// A drawing of `width` by `height` units that stretches to its box. Each path is [classes, outline].
export function drawing(width, height, ...paths) {
  const make = (tag, attributes) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    Object.entries(attributes).forEach((pair) => element.setAttribute(...pair));
    return element;
  };
  const svg = make("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", "aria-hidden": true });
  svg.append(...paths.map(([classes, d]) => make("path", { class: classes, d })));
  return svg;
}

export function waveform(peaks, tone, width = peaks.length) {
  const top = Math.max(...peaks, 1e-9);
  const edge = (sign) => peaks.map((peak, x) => `${x},${(50 + sign * (0.6 + (46 * peak) / top)).toFixed(1)}`);
  return drawing(width - 1, 100, [`area ${tone}`, `M${[...edge(-1), ...edge(1).reverse()].join("L")}Z`]);
}

// The library's sentences put settings and commands in backticks.
export const sentence = (text) => text.split("`").map((words, n) => (n % 2 ? h("code", {}, words) : words));
export const fault = (error) => h("p.fault", { role: "alert" }, sentence(error.message ?? error));
export const waiting = (text) => h("p.waiting", { role: "status" }, text);
export const heading = (...title) => h("h1", { tabIndex: -1 }, title);
export const hero = (title, ...children) => h("header", {}, h("div.page", {}, heading(title), children));
export const section = (title, lead, ...children) => h("section", {}, h("h2", {}, title), lead && h("p.lead", {}, lead), children);
export const field = (label, control, hint) => h("label.field", {}, h("span", {}, label), control, hint && h("small", {}, hint));
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
export const button = (label, onclick, kind = "") => h(`button.button${kind && `.${kind}`}`, { type: "button", onclick }, label);
export const download = (file, kind = "") => h(`a.download${kind && `.${kind}`}`, { href: file.url, download: file.name }, "Download ", h("bdi", {}, file.name));

// Runs `work`, and shows in `place` that it is under way, or why it failed.
export async function attempt(place, text, work) {
  const notice = text && waiting(text);
  fill(place, notice);
  try {
    const outcome = await work(notice);
    if (notice) notice.remove();
    return outcome;
  } catch (error) {
    fill(place, fault(error));
  }
}

// Options are [value, label].
export function select(options, properties = {}) {
  return h("select", properties, options.map(([value, label]) => h("option", { value }, label)));
}

// A row of radio buttons as cards. Options are [value, label, hint].
let groups = 0;
export function choice(legend, options, value, onchange = () => {}) {
  const name = `choice-${groups++}`;
  const cards = options.map(([own, label, hint]) =>
    h("label", {}, h("input", { type: "radio", name, value: own, checked: own === value, onchange: () => onchange(own) }), h("b", {}, label), hint && h("small", {}, hint)),
  );
  const group = h("fieldset.choice", {}, h("legend", {}, legend), h("div", {}, cards));
  return Object.defineProperty(group, "value", { get: () => group.querySelector(":checked").value });
}

export function form(onsubmit, ...children) {
  const element = h("form", {}, children);
  let isBusy = false;
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    await Promise.resolve(onsubmit()).finally(() => (isBusy = false));
  };
  return element;
}
