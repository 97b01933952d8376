// A looping player. Every track plays at once on one clock, and switching only moves gains, so the place is never lost.
import { clock, fill, h, waveform } from "./dom.js";

const FADE_SECONDS = 0.006;
const AHEAD_SECONDS = 0.02; // so that all tracks start on the same sample
const POINTS = 400;
let [playing, count] = [null, 0];

export class Player {
  #context; #tracks = []; #voices = []; #offset = 0; #startedAt = 0;
  chosen = 0;

  // A blind one always draws its first track, so that the picture gives nothing away.
  constructor(left, isBlind = false) {
    this.isBlind = isBlind;
    this.button = h("button.play", { type: "button", disabled: true, "aria-label": "Play", onclick: () => this.toggle() }, h("i"));
    this.slider = h("input", { type: "range", step: 0.1, value: 0, "aria-label": "Position in seconds", oninput: () => this.#moveTo(Number(this.slider.value)) });
    [this.wave, this.time, this.below] = [h("div"), h("span.time", {}, "0:00"), h("div")];
    this.switches = h("div.tracks", { role: "radiogroup", "aria-label": "What to hear" });
    const transport = h("div.transport", {}, this.button, h("div.timeline", {}, this.wave, this.slider), this.time);
    this.element = h("div.player", {}, transport, this.below, h("div.switches", {}, this.switches));
    const timer = setInterval(() => playing === this && this.#show(), 40);
    addEventListener("keydown", (event) => this.#onKey(event), { signal: left });
    left.addEventListener("abort", () => {
      clearInterval(timer);
      if (playing === this) playing = null;
      this.#context?.close();
    });
  }

  get position() {
    return playing === this ? (this.#offset + Math.max(0, this.#context.currentTime - this.#startedAt)) % this.seconds : this.#offset;
  }

  get isPlaying() {
    return playing === this;
  }

  // Each track is {name, tone, samples}, and may have a gain.
  load(tracks, sampleRate, chosen) {
    const [wasPlaying, group] = [this.isPlaying, `player-${count++}`];
    this.pause();
    if (sampleRate !== this.sampleRate) this.#context = void this.#context?.close();
    Object.assign(this, { sampleRate, chosen, seconds: tracks[0].samples.length / sampleRate });
    this.#tracks = tracks;
    this.#offset %= this.seconds;
    this.slider.max = this.seconds;
    this.button.disabled = false;
    this.#draw();
    fill(this.switches, tracks.map(({ name, tone }, n) => h(`label.${tone}`, {},
      h("input", { type: "radio", name: group, checked: n === chosen, onchange: () => this.#choose(n) }),
      h("span.key", {}, h("i"), h("bdi", {}, name)), n < 9 && h("kbd", { "aria-hidden": true }, n + 1))));
    if (wasPlaying) this.toggle();
    this.#show();
  }

  // After a track's samples or gain have changed: it fades over to them without a pause.
  renew(index) {
    this.#draw();
    if (!this.isPlaying) return;
    const when = this.#context.currentTime + AHEAD_SECONDS;
    this.#silence(this.#voices[index], when);
    this.#voices[index] = this.#voice(index, when);
  }

  toggle() {
    if (this.isPlaying) return this.pause();
    playing?.pause();
    if (navigator.audioSession) navigator.audioSession.type = "playback"; // past an iPhone's silent switch
    this.#context ??= new AudioContext({ sampleRate: this.sampleRate });
    this.#context.resume();
    playing = this;
    this.#moveTo(this.#offset);
  }

  pause() {
    if (!this.isPlaying) return;
    const place = this.position;
    playing = null;
    this.#moveTo(place);
  }

  #moveTo(place) {
    this.#voices.forEach((voice) => this.#silence(voice, this.#context.currentTime));
    this.#offset = place;
    this.#startedAt = (this.#context?.currentTime ?? 0) + AHEAD_SECONDS;
    this.#voices = this.isPlaying ? this.#tracks.map((_, index) => this.#voice(index, this.#startedAt)) : [];
    this.#show();
  }

  #voice(index, when) {
    const { samples } = this.#tracks[index];
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: this.sampleRate });
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(this.#context, { buffer, loop: true });
    const fader = new GainNode(this.#context, { gain: 0 });
    source.connect(fader).connect(this.#context.destination);
    source.start(when, (this.#offset + Math.max(0, when - this.#startedAt)) % this.seconds);
    fader.gain.setTargetAtTime(this.#level(index), when, FADE_SECONDS);
    return { source, fader };
  }

  #silence({ source, fader }, when) {
    fader.gain.setTargetAtTime(0, when, FADE_SECONDS);
    source.stop(when + 10 * FADE_SECONDS);
  }

  #level(index) {
    return index === this.chosen ? (this.#tracks[index].gain ?? 1) : 0;
  }

  #choose(index) {
    this.chosen = index;
    this.#draw();
    // A dip at every switch, so that in a blind test no switch is smoother than another.
    this.#voices.forEach(({ fader }, n) => {
      fader.gain.setTargetAtTime(0, this.#context.currentTime, FADE_SECONDS / 3);
      fader.gain.setTargetAtTime(this.#level(n), this.#context.currentTime + FADE_SECONDS, FADE_SECONDS / 3);
    });
  }

  #onKey(event) {
    const isTyping = event.target.matches("select, input:not([type=radio], [type=range])");
    const isMine = playing ? this.isPlaying : this.element.contains(event.target);
    if (isMine && !isTyping && !event.ctrlKey && !event.metaKey && !event.altKey) {
      this.switches.querySelectorAll("input")[Number(event.key) - 1]?.click();
    }
  }

  #draw() {
    const [{ samples, tone }, peaks] = [this.#tracks[this.isBlind ? 0 : this.chosen], Array(POINTS).fill(0)];
    for (let n = 0; n < samples.length; n += 4) {
      const x = Math.floor((n * POINTS) / samples.length);
      peaks[x] = Math.max(peaks[x], Math.abs(samples[n]));
    }
    fill(this.wave, waveform(peaks, this.isBlind ? "dry" : tone));
  }

  #show() {
    this.slider.value = this.position;
    this.time.textContent = clock(this.position);
    this.element.style.setProperty("--played", `${(100 * this.position) / this.seconds}%`);
    this.element.classList.toggle("playing", this.isPlaying);
    this.button.ariaLabel = this.isPlaying ? "Pause" : "Play";
  }
}
