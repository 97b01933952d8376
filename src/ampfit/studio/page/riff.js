// A riff through a rig, which the server plays. Call `changed` whenever `plan()` would give something new.
import { get, getSound, upload } from "./api.js";
import { attempt, fault, field, fill, h, select, sentence, waiting } from "./dom.js";
import { chooser, takesDrops } from "./drop.js";
import { Player } from "./player.js";

const STRETCH_SECONDS = 1.5; // played first, from where the player is, so that a knob is heard at once
const [RMS, PEAK] = [0.1, 0.95];

function comfortableGain(samples) {
  let [energy, peak] = [0, 1e-6];
  for (const sample of samples) {
    energy += sample * sample;
    peak = Math.max(peak, Math.abs(sample));
  }
  return { gain: Math.min(RMS / Math.sqrt(energy / samples.length || 1), PEAK / peak), limit: PEAK / peak };
}

export function riffPlayer(name, plan, left) {
  const [player, status, notes] = [new Player(left), h("div"), h("div")];
  const riffs = select([], { onchange: () => changed(true) });
  let wet, isBusy, isStale, isNew;

  async function listRiffs(chosen) {
    const names = await get("/riffs");
    fill(riffs, [["", "A synthesised guitar"], ...names.map((each) => [each, each])].map(([value, text]) => h("option", { value }, text)));
    riffs.value = names.includes(chosen) ? chosen : "";
    changed(true);
  }

  // The level is set once, so that a knob's effect on it is heard. It is lowered only where it would clip.
  async function render(stretch = {}) {
    const sound = await getSound("/hear", { plan: plan(), riff: riffs.value, ...stretch });
    const [dry, played] = sound.tracks;
    fill(notes, sound.notes.map((note) => h("p.note", {}, sentence(note))));
    if (left.aborted) return;
    if (!wet) {
      wet = { name, tone: "model-0", samples: played, gain: comfortableGain(played).gain };
      return player.load([{ name: "Dry", tone: "dry", samples: dry, gain: comfortableGain(dry).gain }, wet], sound.sample_rate, 1);
    }
    const head = played.subarray(0, wet.samples.length - sound.start);
    wet.samples.set(head, sound.start);
    wet.samples.set(played.subarray(head.length));
    wet.gain = Math.min(wet.gain, comfortableGain(played).limit);
    player.renew(1);
  }

  // While it plays, the change spreads ahead of the player a stretch at a time, so a further turn never waits long.
  async function catchUp() {
    if (isNew) {
      [wet, isNew] = [null, false];
      localStorage.riff = riffs.value;
      fill(status, waiting("Playing the riff through it…"));
    }
    if (!wet) return render();
    const from = player.position;
    for (let ahead = 0; ahead < player.seconds && !isStale && !left.aborted; ahead += STRETCH_SECONDS) {
      await render({ start_seconds: from + ahead, seconds: STRETCH_SECONDS + 0.01 });
    }
  }

  async function changed(isAnotherSound = false) {
    [isStale, isNew] = [true, isNew || isAnotherSound];
    if (isBusy) return;
    isBusy = true;
    element.ariaBusy = true;
    while (isStale && !left.aborted) {
      isStale = false;
      await catchUp().then(() => fill(status), (error) => {
        player.pause();
        fill(status, fault(error));
      });
    }
    isBusy = element.ariaBusy = false;
  }

  const add = ([{ file }]) => attempt(status, `Copying ${file.name}…`, async () => listRiffs(await upload("/riffs", file)));
  const controls = h("div.row.controls", {}, field("Riff", riffs), chooser("Use my own riff", add, { many: false }));
  const element = takesDrops(h("div.card.riff", { changed, controls, status }, player.element, controls, notes, status), add);
  attempt(status, "", () => listRiffs(localStorage.riff));
  return element;
}
