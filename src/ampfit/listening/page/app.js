// The frame of the page, the welcome, and moving between steps.
"use strict";

const MINUTES_A_STEP = { identify: 1.5, training: 1.5, mushra: 2, abx: 0.4 };
const DOUBLE_TAP_MS = 700;

let transport = null;
let shownAt = 0;
let arrivalTimer, syncTimer;

function showPage(...children) {
  const main = document.querySelector("main");
  main.replaceChildren(...children.filter(Boolean));
  main.querySelector("h1").focus({ preventScroll: true });
  scrollTo(0, 0);
  // The second half of a double tap would answer whatever now lies under the finger.
  document.body.classList.add("arriving");
  clearTimeout(arrivalTimer);
  arrivalTimer = setTimeout(() => document.body.classList.remove("arriving"), DOUBLE_TAP_MS);
}

// Show the answers that another tab has saved, once it pauses.
function syncWithOtherTabs() {
  clearTimeout(syncTimer);
  syncTimer = setTimeout(() => isOutOfDate() && loadSession() && show(), 100);
}

function goTo(index) {
  const leaving = session.steps[session.at];
  if (leaving) leaving.seconds += (performance.now() - shownAt) / 1000;
  session.at = index;
  saveSession();
  show();
}

function show() {
  transport?.close();
  transport = null;
  shownAt = performance.now();
  showHeader();
  if (!session.steps.length) showPage(heading(say("empty")));
  else if (session.at < 0) showWelcome();
  else if (session.at < session.steps.length) showStep(session.steps[session.at]);
  else showFinish();
}

function showHeader() {
  document.documentElement.lang = session.language;
  document.title = SURVEY.title || say("title");
  const languages = Object.entries(SURVEY.phrases)
    .filter(([language]) => language !== session.language)
    .map(([language, phrases]) => {
      const onclick = () => {
        session.language = language;
        goTo(session.at);
      };
      return element("button", { type: "button", class: "quiet", lang: language, onclick }, phrases.languageName);
    });
  const steps = session.steps.length;
  const progress = element("progress", { max: steps || 1, value: Math.max(0, session.at), "aria-hidden": "true" });
  const title = element("span", {}, session.at >= 0 && document.title);
  document.querySelector("header").replaceChildren(title, ...languages, progress);
}

function showWelcome() {
  const name = say("welcome.sample");
  transport = new Transport([{ code: session.steps[0].order[0], letter: "A", name, caption: name }], []);
  const minutes = Math.ceil(session.steps.reduce((sum, step) => sum + MINUTES_A_STEP[step.kind], 0));
  const points = [saveSession() ? "welcome.length" : "welcome.lengthUnsaved", "welcome.headphones", "welcome.privacy"];
  showPage(
    heading(document.title),
    element("p", { class: "lead" }, say("welcome.intro")),
    element("ul", {}, ...points.map((point) => element("li", {}, say(point, { minutes })))),
    element("div", { class: "deck sample" }, element("p", {}, say("welcome.volume")), clipRow(transport), transport.bar),
    element("nav", {}, button(say("welcome.start"), () => goTo(0), "primary")),
  );
}

function showStep(step) {
  const design = DESIGNS[step.kind];
  const { capture, simulated, setting } = TRIALS.get(step.trial);
  const place = say("step", { step: session.at + 1, steps: session.steps.length });
  const name = simulated ? say("simulated", { name: capture }) : capture;
  transport = new Transport(design.clips(step), step.heard);
  const letters = transport.clips.map((clip) => clip.letter).join(" ");
  showPage(
    element("p", { class: "place" }, [place, name, setting].filter(Boolean).join(" · ")),
    heading(say(`${step.kind}.title`)),
    element("p", { class: "lead" }, say(`${step.kind}.intro`)),
    ...design.body(step, transport),
    navigation(step, design),
    element("p", { class: "hint keys" }, say("keys", { clips: letters, loop: LOOP_KEY })),
  );
}

function navigation(step, design) {
  const problem = element("p", { role: "alert", class: "problem" });
  const next = () => {
    const unheard = transport.unheard();
    const missing = unheard.length ? say("need.listen", { names: names(unheard) }) : design.missing(step);
    if (missing) problem.textContent = missing;
    else goTo(session.at + 1);
  };
  // No way back into an earlier design: what the listener has heard since would inform those answers.
  const canGoBack = session.steps[session.at - 1]?.kind === step.kind;
  return element(
    "nav",
    {},
    problem,
    canGoBack && button(say("back"), () => goTo(session.at - 1)),
    button(say(session.at + 1 < session.steps.length ? "next" : "finish"), next, "primary"),
  );
}

document.addEventListener("keydown", (event) => transport?.onKey(event));
document.addEventListener("input", () => document.querySelector("nav .problem")?.replaceChildren());
// A phone freezes hidden tabs, which then miss the storage event.
for (const name of ["storage", "visibilitychange", "pageshow"]) addEventListener(name, syncWithOtherTabs);
show();
