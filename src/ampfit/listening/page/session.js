// One listener's order of steps, answers and language, kept in the browser across reloads and shared by its tabs.
"use strict";

const STORAGE_NAME = `ampfit-${SURVEY.package}`;
const TRIALS = new Map(SURVEY.trials.map((trial) => [trial.id, trial]));

function shuffled(items) {
  const draws = crypto.getRandomValues(new Uint32Array(items.length));
  return items
    .map((item, index) => ({ item, draw: draws[index] }))
    .sort((first, second) => first.draw - second.draw)
    .map(({ item }) => item);
}

function newStep(kind, trial) {
  return { kind, trial: trial.id, order: shuffled(trial.clips), heard: [], ratings: {}, seconds: 0 };
}

// Identify comes first, before MUSHRA's open reference can teach the sound of the real device.
function newSteps() {
  const steps = (design, kind = design) =>
    shuffled(SURVEY.trials.filter((trial) => trial.design === design)).map((trial) => newStep(kind, trial));
  return [...steps("identify"), ...steps("mushra", "training").slice(0, 1), ...steps("mushra"), ...steps("abx")];
}

function preferredLanguage() {
  const wanted = [SURVEY.language, ...navigator.languages.map((tag) => tag.slice(0, 2).toLowerCase())];
  return wanted.find((language) => language in SURVEY.phrases) ?? "en";
}

function newSession() {
  const bytes = crypto.getRandomValues(new Uint8Array(8));
  return {
    listener: Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join(""),
    language: preferredLanguage(),
    steps: newSteps(),
    at: -1, // -1 is the welcome, and steps.length the end
    stored: false,
    downloaded: false,
  };
}

// The saved session as text. Null if there is none, it is of no use, or the browser refuses storage.
function savedText() {
  try {
    const text = localStorage.getItem(STORAGE_NAME);
    const saved = JSON.parse(text);
    return saved.language in SURVEY.phrases && saved.steps.every((step) => TRIALS.has(step.trial)) ? text : null;
  } catch {
    return null;
  }
}

function loadSession() {
  knownText = savedText();
  if (knownText) session = JSON.parse(knownText);
  return Boolean(knownText);
}

function isOutOfDate() {
  return ![null, knownText].includes(savedText());
}

// False where the browser refuses storage: the test then lasts as long as the page.
function saveSession() {
  if (isOutOfDate()) {
    syncWithOtherTabs(); // instead of writing over their answers
    return true;
  }
  try {
    const text = JSON.stringify(session);
    localStorage.setItem(STORAGE_NAME, text);
    knownText = text;
    return true;
  } catch {
    return false;
  }
}

function answerText() {
  const trials = session.steps
    .filter((step) => step.kind !== "training")
    .map(({ trial, choice, difference, ratings, order, seconds }) => [
      trial,
      { choice, difference, ratings, order, seconds: Math.round(seconds) },
    ]);
  const answer = {
    format: "ampfit listening answer",
    format_version: 1,
    package: SURVEY.package,
    listener: session.listener,
    trials: Object.fromEntries(trials),
  };
  return JSON.stringify(answer, null, 1);
}

function say(phrase, values = {}) {
  return SURVEY.phrases[session.language][phrase].replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

let session = newSession();
let knownText = null; // what this tab last saved or loaded
loadSession();
