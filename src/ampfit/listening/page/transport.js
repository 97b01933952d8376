// The clip buttons, the play bar and the keys of one step.
"use strict";

const SHORTEST_LOOP_SECONDS = 0.5;
const LOOP_KEY = "O";

let audioContext = null;

class Transport {
  // Each clip is {code, letter, name}; `heard` lists the codes played so far.
  constructor(clips, heard) {
    this.clips = clips;
    this.heard = heard;
    this.player = null;
    this.buttons = new Map(clips.map((clip) => [clip.code, this.clipButton(clip)]));
    this.bar = element("div", { class: "bar", role: "group", "aria-label": say("player") });
    this.load();
  }

  async load() {
    this.bar.replaceChildren(element("p", { role: "status", class: "hint" }, say("loading")));
    try {
      audioContext ??= new AudioContext({ sampleRate: CLIP_RATE });
      const buffers = this.clips.map(async ({ code }) => [code, await loadClip(audioContext, code)]);
      this.player = new Player(audioContext, new Map(await Promise.all(buffers)));
    } catch {
      const problem = element("p", { role: "alert", class: "problem" }, say("loadFailed"));
      this.bar.replaceChildren(problem, button(say("retry"), () => this.load()));
      return;
    }
    this.fillBar();
    this.player.onchange = () => this.refresh();
    this.refresh();
  }

  close() {
    this.player?.pause();
  }

  play(code) {
    if (!this.player) return;
    if (navigator.audioSession) navigator.audioSession.type = "playback"; // iOS: play in silent mode too
    audioContext.resume();
    if (!this.heard.includes(code)) this.heard.push(code);
    saveSession();
    if (!this.isPlaying(code)) this.player.play(code);
  }

  isPlaying(code) {
    return this.player.playing && this.player.selected === code;
  }

  toggle(code = this.player.selected ?? this.clips[0].code) {
    if (this.isPlaying(code)) this.player.pause();
    else this.play(code);
  }

  unheard() {
    return this.clips.filter((clip) => !this.heard.includes(clip.code));
  }

  onKey(event) {
    if (!this.player || event.ctrlKey || event.metaKey || event.altKey || event.repeat) return;
    const key = event.key.toUpperCase();
    const clip = this.clips.find(({ letter }) => letter === key);
    if (clip) {
      this.play(clip.code);
      (document.querySelector(`[data-focus-for="${clip.code}"]`) ?? this.buttons.get(clip.code)).focus();
    } else if (key === LOOP_KEY) this.loop.click();
    else if (key === " " && !event.target.matches("button, summary, [type=radio]")) this.toggle();
    else return;
    event.preventDefault();
  }

  clipButton(clip) {
    const attributes = {
      type: "button",
      class: "clip",
      disabled: true,
      "aria-label": say("playClip", { name: clip.name }),
      "aria-keyshortcuts": clip.letter,
      onclick: () => this.toggle(clip.code),
    };
    return element("button", attributes, clip.caption ?? clip.letter);
  }

  fillBar() {
    const { player } = this;
    this.playButton = button("", () => this.toggle(), "play");
    this.loop = button(say("loop"), () => player.adjust({ looping: !player.looping }), "toggle");
    this.position = this.timeSlider("position", 0, (offset) => player.adjust({ offset }));
    this.clock = element("span", { class: "clock", "aria-hidden": "true" });
    const from = this.timeSlider("loopStart", 0, (seconds) => setRegion(seconds, player.region[1]));
    const to = this.timeSlider("loopEnd", player.seconds, (seconds) => setRegion(player.region[0], seconds));
    const setRegion = (start, end) => {
      if (end - start >= SHORTEST_LOOP_SECONDS) player.adjust({ region: [start, Math.min(end, player.seconds)] });
      [from.value, to.value] = player.region;
    };
    const limits = element(
      "details",
      {},
      element("summary", {}, say("loopOptions")),
      element("label", {}, element("span", {}, say("loopStart")), from),
      element("label", {}, element("span", {}, say("loopEnd")), to),
    );
    this.bar.replaceChildren(this.playButton, this.position, this.clock, this.loop, limits);
  }

  timeSlider(phrase, value, onseek) {
    const max = Math.ceil(this.player.seconds * 20) / 20;
    return slider({ min: 0, max, step: 0.05, value, "aria-label": say(phrase) }, onseek);
  }

  refresh() {
    for (const [code, node] of this.buttons) {
      node.disabled = false;
      node.setAttribute("aria-pressed", this.isPlaying(code));
      node.classList.toggle("heard", this.heard.includes(code));
    }
    this.playButton.setAttribute("aria-label", say(this.player.playing ? "pause" : "play"));
    this.playButton.classList.toggle("playing", this.player.playing);
    this.loop.setAttribute("aria-pressed", this.player.looping);
    this.showPosition();
  }

  showPosition() {
    clearTimeout(this.timer);
    const digits = { minimumFractionDigits: 1, maximumFractionDigits: 1 };
    const seconds = this.player.position.toLocaleString(session.language, digits);
    this.clock.textContent = say("seconds", { seconds });
    // A screen reader would read out every change of a slider that has the keyboard's focus.
    if (!this.position.matches(":focus-visible")) this.position.value = this.player.position;
    if (this.player.playing) this.timer = setTimeout(() => this.showPosition(), 60);
  }
}
