// One listener's order of steps, answers and language, kept in the browser across reloads.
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

function savedSession() {
  try {
    const saved = JSON.parse(localStorage.getItem(STORAGE_NAME));
    return saved.language in SURVEY.phrases && saved.steps.every((step) => TRIALS.has(step.trial)) ? saved : null;
  } catch {
    return null;
  }
}

// False where the browser refuses storage: the test then lasts as long as the page.
function saveSession() {
  try {
    localStorage.setItem(STORAGE_NAME, JSON.stringify(session));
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

let session = savedSession() ?? newSession();
