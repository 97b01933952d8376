// The last page: hand the answers to `ampfit survey serve`, or to the listener as a file.
"use strict";

const SEND_TIMEOUT_MS = 30000;

async function sendAnswer() {
  const abort = new AbortController();
  setTimeout(() => abort.abort(), SEND_TIMEOUT_MS);
  const headers = { "Content-Type": "application/json" };
  try {
    const reply = await fetch("answers", { method: "POST", headers, body: answerText(), signal: abort.signal });
    return reply.ok && (await reply.json()).stored === session.listener;
  } catch {
    return false;
  }
}

function answerFileName() {
  return `answers-${SURVEY.package}-${session.listener}.json`;
}

function downloadAnswer() {
  const href = URL.createObjectURL(new Blob([answerText()], { type: "application/json" }));
  element("a", { href, download: answerFileName() }).click();
  session.downloaded = true;
  saveSession();
  showEnding(SURVEY.collects && !session.stored ? "failed" : "done");
}

function startAgain() {
  if (!session.stored && !confirm(say("done.confirm"))) return;
  session = { ...newSession(), language: session.language };
  goTo(-1);
}

async function showFinish() {
  if (!SURVEY.collects || session.stored) return showEnding("done");
  showEnding("sending");
  const sender = session;
  if (await sendAnswer()) sender.stored = true;
  saveSession();
  if (session === sender) showEnding(session.stored ? "done" : "failed");
}

// Thanks are given only once the answers are out of the browser.
function showEnding(state) {
  if (state === "sending") return showPage(heading(say("done.sending")));
  const again = button(say("done.another"), startAgain, "quiet");
  const download = (phrase, kind) => button(say(phrase), downloadAnswer, kind);
  const page = (title, text, ...actions) =>
    showPage(heading(say(title)), text, element("div", { class: "actions" }, ...actions));
  const text = (phrase, attributes = {}) => element("p", attributes, say(phrase, { file: answerFileName() }));
  if (session.stored) page("done.title", text("done.stored"), download("done.copyButton"), again);
  else if (state === "failed") {
    const retry = button(say("retry"), showFinish, "primary");
    const problem = text("done.failed", { role: "alert", class: "problem" });
    page("done.lastStep", problem, retry, download("done.downloadButton"), session.downloaded && again);
  } else if (session.downloaded) page("done.title", text("done.downloaded"), download("done.copyButton"), again);
  else page("done.lastStep", text("done.download"), download("done.downloadButton", "primary"));
}
