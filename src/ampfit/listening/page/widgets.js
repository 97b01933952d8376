// Small pieces of page. Text only ever goes in as text.
"use strict";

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

function scoreSlider(ratings, clip, onuse) {
  const number = element("span", { class: "score", "aria-hidden": "true" });
  const slider = element("input", {
    type: "range",
    min: 0,
    max: 100,
    value: ratings[clip.code] ?? 50,
    "data-focus-for": clip.code,
    "aria-label": say("mushra.scoreOf", { name: clip.name }),
  });
  const show = () => {
    const score = ratings[clip.code];
    const isRated = score !== undefined;
    const band = () => say(`mushra.band${Math.min(4, Math.floor(score / 20))}`);
    number.textContent = isRated ? score : "–";
    number.dataset.band = isRated ? band() : "";
    slider.classList.toggle("unrated", !isRated);
    slider.setAttribute("aria-valuetext", isRated ? `${score}, ${band()}` : say("mushra.unrated"));
  };
  const rate = () => {
    ratings[clip.code] = slider.valueAsNumber;
    saveSession();
    show();
    onuse();
  };
  slider.addEventListener("input", rate);
  slider.addEventListener("click", rate); // a click on the thumb gives no input event
  show();
  return [slider, number];
}
