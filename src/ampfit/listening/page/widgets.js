// Small pieces of page. Text only ever goes in as text.
"use strict";

const TAP_PIXELS = 10; // a finger that moves further is not tapping
const SCROLL_PIXELS = 60; // a finger that strays further from a slider has left it

function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

function button(label, onclick, kind = "") {
  return element("button", { type: "button", class: kind, onclick }, label);
}

function heading(text) {
  return element("h1", { tabindex: -1 }, text);
}

// `options` is a list of [value, label]; the chosen value is kept in `answers[field]`.
function radios(answers, field, options) {
  const choose = (value) => () => {
    answers[field] = value;
    saveSession();
  };
  const labels = options.map(([value, label]) =>
    element(
      "label",
      {},
      element("input", { type: "radio", name: field, checked: answers[field] === value, onchange: choose(value) }),
      element("span", {}, label),
    ),
  );
  return element("div", { class: "options" }, ...labels);
}

function question(text, ...children) {
  return element("fieldset", {}, element("legend", {}, text), ...children);
}

// A browser moves a slider as soon as a finger touches it, even if the finger then scrolls the page. This one
// follows only a tap or a sideways drag. A drag that turns into a scroll is undone: `onuse` gets back the value
// that `current` gave before it.
function slider(attributes, onuse, current = (node) => node.valueAsNumber) {
  const node = element("input", { type: "range", ...attributes });
  let touch = null;
  const use = () => onuse(node.valueAsNumber);
  const moveTo = (x) => {
    const { left, width } = node.getBoundingClientRect();
    const thumb = parseFloat(getComputedStyle(node).getPropertyValue("--thumb"));
    node.value = (node.max * (x - left - thumb / 2)) / (width - thumb);
    touch.shown = node.value;
    use();
  };
  const becomeScroll = () => {
    if (touch?.gesture === "drag") {
      node.value = touch.shownBefore;
      onuse(touch.before);
    }
    if (touch) Object.assign(touch, { gesture: "scroll", shown: node.value });
  };
  const listeners = {
    touchstart({ changedTouches: [{ clientX, clientY }], cancelable }) {
      const gesture = cancelable ? "tap" : "scroll"; // one that stops a coasting page cannot be cancelled
      touch ??= { x: clientX, y: clientY, gesture, shown: node.value, shownBefore: node.value, before: current(node) };
    },
    touchmove({ changedTouches: [{ clientX, clientY }] }) {
      if (!touch) return;
      const [across, down] = [Math.abs(clientX - touch.x), Math.abs(clientY - touch.y)];
      const setsOff = touch.gesture === "tap" && Math.hypot(across, down) > TAP_PIXELS;
      if (setsOff ? across < 2 * down : down > Math.max(across, SCROLL_PIXELS)) becomeScroll();
      else if (setsOff) touch.gesture = "drag";
      if (touch.gesture === "drag") moveTo(clientX);
    },
    pointercancel: becomeScroll, // the browser has begun to scroll
    touchend({ targetTouches }) {
      if (targetTouches.length) return;
      if (touch?.gesture === "tap") moveTo(touch.x);
      touch = null;
    },
    touchcancel: () => (touch = null),
    input: () => (touch ? (node.value = touch.shown) : use()),
    click: use, // a click on the thumb gives no input event
  };
  for (const [name, listener] of Object.entries(listeners)) node.addEventListener(name, listener, { passive: false });
  return node;
}

function scoreSlider(ratings, clip, onuse) {
  const number = element("span", { class: "score", "aria-hidden": "true" });
  const show = () => {
    const score = ratings[clip.code];
    const isRated = score !== undefined;
    const band = () => say(`mushra.band${Math.min(4, Math.floor(score / 20))}`);
    number.textContent = isRated ? score : "–";
    number.dataset.band = isRated ? band() : "";
    node.value = score ?? 50;
    node.classList.toggle("unrated", !isRated);
    node.setAttribute("aria-valuetext", isRated ? `${score}, ${band()}` : say("mushra.unrated"));
  };
  const rate = (score) => {
    ratings[clip.code] = score;
    saveSession();
    show();
    onuse();
  };
  const label = say("mushra.scoreOf", { name: clip.name });
  const attributes = { min: 0, max: 100, "data-focus-for": clip.code, "aria-label": label };
  const node = slider(attributes, rate, () => ratings[clip.code]);
  show();
  return [node, number];
}
