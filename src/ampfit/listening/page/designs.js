// Each kind of step: its clips, its questions, and what must be done before moving on.
"use strict";

function letteredClips(step) {
  return step.order.map((code, index) => {
    const letter = String.fromCharCode(65 + index);
    return { code, letter, name: say("clip", { label: letter }) };
  });
}

function names(clips) {
  return clips.map((clip) => clip.name).join(", ");
}

function clipRow(transport) {
  return element("div", { class: "clips" }, ...transport.buttons.values());
}

const identify = {
  clips: letteredClips,

  body(step, transport) {
    const scale = [1, 2, 3, 4, 5].map((score) => [score, String(score)]);
    const qualities = transport.clips.map(({ code, name }) =>
      element(
        "div",
        { class: "quality", role: "radiogroup", "aria-label": say("identify.qualityOf", { name }) },
        element("span", {}, name),
        radios(step.ratings, code, scale),
      ),
    );
    return [
      element("div", { class: "deck sticky" }, clipRow(transport), transport.bar),
      question(say("identify.choice"), radios(step, "choice", transport.clips.map(({ code, name }) => [code, name]))),
      question(say("identify.difference"), radios(step, "difference", [[true, say("yes")], [false, say("no")]])),
      question(say("identify.quality"), element("p", { class: "hint" }, say("identify.scale")), ...qualities),
    ];
  },

  missing(step) {
    const answers = [step.choice, step.difference, ...step.order.map((code) => step.ratings[code])];
    return answers.includes(undefined) ? say("need.answer") : null;
  },
};

const mushra = {
  clips(step) {
    const name = say("reference");
    return [{ code: TRIALS.get(step.trial).reference, letter: "R", name, caption: name }, ...letteredClips(step)];
  },

  body(step, transport) {
    const [reference, ...rated] = transport.clips;
    const bands = [0, 1, 2, 3, 4].map((band) => element("span", {}, say(`mushra.band${band}`)));
    const rows = rated.map((clip) =>
      element(
        "div",
        { class: "rating" },
        transport.buttons.get(clip.code),
        // Moving a slider plays its clip, so that nobody rates one clip while hearing another.
        ...scoreSlider(step.ratings, clip, () => transport.play(clip.code)),
      ),
    );
    const top = element("div", { class: "clips" }, transport.buttons.get(reference.code));
    return [
      element("div", { class: "deck sticky" }, top, transport.bar),
      element("div", { class: "ratings" }, element("div", { class: "bands", "aria-hidden": "true" }, ...bands), ...rows),
    ];
  },

  missing(step) {
    const unrated = letteredClips(step).filter(({ code }) => step.ratings[code] === undefined);
    if (unrated.length) return say("need.rate", { names: names(unrated) });
    return Object.values(step.ratings).includes(100) ? null : say("need.top");
  },
};

const abx = {
  clips(step) {
    const x = { code: TRIALS.get(step.trial).reference, letter: "X", name: say("clip", { label: "X" }) };
    const [a, b] = letteredClips(step);
    return [a, x, b];
  },

  body(step, transport) {
    const options = letteredClips(step).map(({ code, letter }) => [code, say("abx.option", { label: letter })]);
    return [
      element("div", { class: "deck" }, clipRow(transport), transport.bar),
      question(say("abx.choice"), radios(step, "choice", options)),
    ];
  },

  missing: (step) => (step.choice === undefined ? say("need.answer") : null),
};

const DESIGNS = { identify, training: { ...mushra, missing: () => null }, mushra, abx };
