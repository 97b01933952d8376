// A short ABX test: X is the device or the model, drawn afresh in each round.
import { get } from "./api.js";
import { attempt, button, fill, h } from "./dom.js";
import { Player } from "./player.js";

const ROUNDS = 8;

export function blindTest(device, model, sampleRate, left) {
  const [card, player] = [h("div.card.blind"), new Player(left, true)];
  const count = h("h3", { role: "status" });
  let round, right, x;

  function start() {
    [round, right] = [0, 0];
    const answers = h("div.row", {}, button("X is the real thing", () => answer(device)), button("X is the model", () => answer(model)));
    fill(card, count, player.element, answers);
    next();
    player.toggle();
    answers.firstChild.focus();
  }

  function next() {
    x = Math.random() < 0.5 ? device : model;
    count.textContent = `Round ${++round} of ${ROUNDS}: which is X?`;
    const tracks = [["Real", "device", device], ["Model", "model-0", model], ["X", "model-1", x]];
    player.load(tracks.map(([name, tone, samples]) => ({ name, tone, samples })), sampleRate, 2);
  }

  function answer(guess) {
    right += guess === x;
    if (round < ROUNDS) return next();
    player.pause();
    attempt(card, "", async () => {
      const chance = await get(`/chance?right=${right}&rounds=${ROUNDS}`);
      const again = button("Take it again", start);
      fill(card,
        h("h3", { role: "status" }, `${right} of ${ROUNDS} right. ${chance < 0.05 ? "You can hear the difference." : "That could be guessing."}`),
        h("p.note", {}, `Guessing does as well ${chance < 0.01 ? "under 1" : Math.round(100 * chance)} times in 100.`),
        h("div.row", {}, again));
      again.focus();
    });
  }

  fill(card, h("p", {}, `${ROUNDS} rounds. In each, switch between the real thing, the model and a hidden X, and say which X is. Headphones help.`), h("div.row", {}, button("Start the blind test", start)));
  return card;
}
