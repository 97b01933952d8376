// Every track plays at once on one clock, and switching only moves gains: so the place is never lost.
"use strict";
(() => {
  const DEVICE = 1; // the tracks are dry, device, then the models
  const FADE_SECONDS = 0.005;
  const [player, button, slider, clock, difference, trouble] =
    ["player", "play", "position", "clock", "difference", "trouble"].map((id) => document.getElementById(id));
  const radios = [...player.querySelectorAll("input[name=track]")];
  const seconds = Number(player.dataset.seconds);

  let context, loading, buffers;
  let gains = [];
  let sources = [];
  let wanted = false;
  let offset = 0;
  let startedAt = 0;

  const position = () =>
    sources.length ? (offset + Math.max(0, context.currentTime - startedAt)) % seconds : offset;

  async function load() {
    if (navigator.audioSession) navigator.audioSession.type = "playback"; // past an iPhone's silent switch
    context = new AudioContext({ sampleRate: Number(player.dataset.sampleRate) });
    context.resume(); // while the click still counts as a gesture
    const bytes = (radio) => Uint8Array.from(atob(radio.dataset.flac), (c) => c.charCodeAt(0)).buffer;
    buffers = await Promise.all(radios.map((radio) => context.decodeAudioData(bytes(radio))));
    gains = buffers.map(() => new GainNode(context, { gain: 0 }));
    gains.forEach((gain) => gain.connect(context.destination));
  }

  function mix() {
    const chosen = radios.findIndex((radio) => radio.checked);
    difference.disabled = chosen <= DEVICE;
    const subtract = difference.checked && !difference.disabled;
    gains.forEach(({ gain }, track) => {
      const level = track === chosen ? 1 : subtract && track === DEVICE ? -1 : 0;
      gain.setTargetAtTime(level, context.currentTime, FADE_SECONDS);
    });
  }

  function moveTo(place) {
    sources.forEach((source) => source.stop());
    sources = [];
    offset = place;
    if (wanted && gains.length) {
      startedAt = context.currentTime + 0.03; // ahead, so that all start on the same sample
      sources = buffers.map((buffer, track) => {
        const source = new AudioBufferSourceNode(context, { buffer, loop: true });
        source.connect(gains[track]);
        source.start(startedAt, offset % seconds);
        return source;
      });
    }
    mix();
    show();
  }

  function show() {
    slider.value = position();
    clock.textContent = `${position().toFixed(1)} s`;
    player.style.setProperty("--played", `${(100 * position()) / seconds}%`);
    player.classList.toggle("playing", wanted);
    button.setAttribute("aria-label", wanted ? "Pause" : "Play");
  }

  async function toggle() {
    wanted = !wanted;
    try {
      await (loading ??= load());
      if (wanted) context.resume();
    } catch (error) {
      wanted = false;
      trouble.textContent = `This browser cannot play the excerpt (${error.message}). Try another browser.`;
      trouble.hidden = false;
    }
    moveTo(position());
  }

  button.addEventListener("click", toggle);
  slider.addEventListener("input", () => moveTo(Number(slider.value)));
  player.addEventListener("change", mix);
  document.addEventListener("keydown", (event) => {
    if (!event.ctrlKey && !event.metaKey && !event.altKey) radios[Number(event.key) - 1]?.click();
  });
  setInterval(() => wanted && show(), 30);
  mix();
})();
