// The audio's left channel is the song, and its right the line. Only what is in view is drawn or decoded.
"use strict";
(() => {
  const GAINS = { song: [1, 0], both: [0.6, 0.8], line: [0, 1] };
  const PIXELS_A_SECOND = innerWidth < 700 ? 80 : 130;
  const KEYS = 38; // pixels for the pitches' names
  const RULER = 20;
  const NOTE = "#5ff2e0";
  const [player, button, slider, clock, roll, overview, now, speed, loop, trouble] =
    ["player", "play", "position", "clock", "roll", "overview", "now", "speed", "loop", "trouble"].map((id) =>
      document.getElementById(id));
  const radios = [...player.querySelectorAll("input[name=track]")];
  const song = JSON.parse(document.getElementById("data").textContent);
  const tiles = document.querySelectorAll("script.tile");
  const bars = song.beats.filter((_, beat) => beat % song.beatsPerBar === 0);

  const bytes = (text) => {
    const letters = atob(text);
    const out = new Uint8Array(letters.length);
    for (let at = 0; at < out.length; at++) out[at] = letters.charCodeAt(at);
    return out;
  };
  const pieces = [...document.querySelectorAll("script.audio")].map((piece) => {
    piece.remove();
    return new Blob([bytes(piece.textContent)]);
  });
  const audio = player.appendChild(new Audio(URL.createObjectURL(new Blob(pieces, { type: "audio/mpeg" }))));

  let context, gains, looped;
  let images = new Map();
  let viewStart = 0;

  const barAt = (time) => Math.max(0, bars.findLastIndex((start) => start <= time + 0.05));

  function connect() {
    if (navigator.audioSession) navigator.audioSession.type = "playback";
    context = new AudioContext();
    const channels = context.createMediaElementSource(audio).connect(context.createChannelSplitter(2));
    const sum = context.createGain();
    gains = [0, 1].map((channel) => channels.connect(new GainNode(context, { gain: 0 }), channel));
    gains.forEach((gain) => gain.connect(sum));
    sum.connect(context.destination);
    mix();
  }

  function mix() {
    const levels = GAINS[radios.find((radio) => radio.checked).value];
    gains?.forEach(({ gain }, channel) => gain.setTargetAtTime(levels[channel], context.currentTime, 0.005));
  }

  async function toggle() {
    if (!audio.paused) return audio.pause();
    try {
      if (!context) connect();
      context.resume();
      await audio.play();
    } catch (error) {
      if (error.name === "AbortError") return; // paused again before it began
      trouble.textContent = `This browser cannot play the song (${error.message}). Try another browser.`;
      trouble.hidden = false;
    }
  }

  function setLoop() {
    const first = barAt(audio.currentTime);
    const count = Number(loop.value);
    looped = count ? [Math.max(0, bars[first]), Math.min(bars[first + count] ?? Infinity, song.seconds)] : null;
    show();
  }

  function moveTo(time) {
    audio.currentTime = Math.min(Math.max(time, 0), song.seconds);
    if (looped && !(looped[0] <= time && time < looped[1])) setLoop();
    show();
  }

  function cleared(canvas) {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const size = [width, height].map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const pen = canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    return [pen, width, height];
  }

  function drawOverview() {
    const [pen, width, height] = cleared(overview);
    pen.fillStyle = getComputedStyle(overview).color;
    for (const { path } of song.notes) {
      const [[start, pitch], [end]] = [path[0], path.at(-1)];
      const y = height * (1 - (pitch - song.low + 0.5) / song.names.length);
      pen.fillRect((width * start) / song.seconds, y - 1, Math.max(1, (width * (end - start)) / song.seconds), 2);
    }
  }

  function tile(index) {
    return images.get(index) ?? Object.assign(new Image(), { onload: show, src: tiles[index].textContent });
  }

  function drawRoll(time) {
    const [pen, width, height] = cleared(roll);
    const seconds = (width - KEYS) / PIXELS_A_SECOND;
    const isInView = viewStart <= time && time < viewStart + seconds;
    const showsLoop = looped && viewStart <= looped[0] && looped[1] <= viewStart + seconds;
    if (!isInView || !(audio.paused || showsLoop)) viewStart = Math.max(0, time - seconds / 4);
    const viewEnd = viewStart + seconds;
    const row = (height - RULER) / song.names.length;
    const x = (at) => KEYS + (at - viewStart) * PIXELS_A_SECOND;
    const y = (pitch) => height - (pitch - song.low + 0.5) * row;
    const fill = (colour, ...box) => ((pen.fillStyle = colour), pen.fillRect(...box));
    const write = (colour, ...text) => ((pen.fillStyle = colour), pen.fillText(...text));
    pen.font = "11px system-ui, sans-serif";
    pen.textBaseline = "middle";

    const first = Math.floor(viewStart / song.tileSeconds);
    images = new Map([first, first + 1].filter((index) => tiles[index]).map((index) => [index, tile(index)]));
    for (const [index, image] of images) {
      const left = x(index * song.tileSeconds - song.frameSeconds / 2);
      if (image.complete) pen.drawImage(image, left, RULER, song.tileSeconds * PIXELS_A_SECOND + 1, height - RULER);
    }
    fill("#0000044d", 0, 0, width, height);
    fill("#191b20", 0, 0, width, RULER);
    if (looped) fill("#f2b44166", x(looped[0]), 0, x(looped[1]) - x(looped[0]), RULER);
    song.beats.forEach((at, beat) => {
      if (at < viewStart - 1 || at > viewEnd) return;
      const startsBar = beat % song.beatsPerBar === 0;
      fill(startsBar ? "#ffffff80" : "#ffffff26", x(at), startsBar ? 0 : RULER, 1, height);
      if (startsBar) write("#ebe9e4", beat / song.beatsPerBar + 1, x(at) + 5, RULER / 2 + 1);
    });

    let sounding;
    for (const note of song.notes) {
      const { path } = note;
      const [start, end] = [path[0][0], path.at(-1)[0]];
      if (end < viewStart || start > viewEnd) continue;
      const sounds = start <= time && time < end;
      if (sounds) sounding = note;
      pen.beginPath();
      path.forEach(([at, pitch]) => pen.lineTo(x(at), y(pitch + 0.5)));
      path.toReversed().forEach(([at, pitch]) => pen.lineTo(x(at), y(pitch - 0.5)));
      pen.closePath();
      pen.fillStyle = sounds ? NOTE : `${NOTE}59`;
      pen.fill();
      pen.strokeStyle = "#000004";
      pen.lineWidth = 3.5;
      pen.stroke();
      pen.strokeStyle = NOTE;
      pen.lineWidth = 1.5;
      pen.stroke();
      if (x(end) - x(start) > 18) write("#fff", note.name, x(start) + 1, y(path[0][1] + 0.5) - 8);
    }
    now.textContent = sounding ? [sounding.name, sounding.place].filter(Boolean).join(" · ") : "";

    fill("#f2b441", x(time) - 1, 0, 2, height);
    fill("#191b20", 0, 0, KEYS, height);
    song.names.forEach((name, index) => {
      const isOpenString = song.low + index in song.strings;
      if (isOpenString || (row >= 10 ? !name.includes("#") : /^C\d/.test(name)))
        write(isOpenString ? NOTE : "#a0a4ad", name, 8, y(song.low + index));
    });
  }

  function show() {
    const time = audio.currentTime;
    slider.value = time;
    clock.textContent = `${Math.floor(time / 60)}:${String(Math.floor(time % 60)).padStart(2, "0")}`;
    player.style.setProperty("--played", `${Math.min(100, (100 * time) / song.seconds)}%`);
    player.classList.toggle("playing", !audio.paused);
    button.setAttribute("aria-label", audio.paused ? "Play" : "Pause");
    drawRoll(time);
  }

  function keepInLoop() {
    if (!looped || !(audio.ended || (!audio.paused && audio.currentTime >= looped[1]))) return;
    audio.currentTime = looped[0];
    audio.play();
  }

  function everyFrame() {
    keepInLoop();
    if (!audio.paused) show();
    requestAnimationFrame(everyFrame);
  }

  button.addEventListener("click", toggle);
  slider.addEventListener("input", () => moveTo(Number(slider.value)));
  roll.addEventListener("click", (event) => moveTo(viewStart + (event.offsetX - KEYS) / PIXELS_A_SECOND));
  radios.forEach((radio) => radio.addEventListener("change", mix));
  speed.addEventListener("change", () => (audio.playbackRate = Number(speed.value)));
  loop.addEventListener("change", setLoop);
  audio.addEventListener("pause", show);
  audio.addEventListener("timeupdate", keepInLoop); // a hidden tab gets no frames
  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    radios[Number(event.key) - 1]?.click();
    if (event.target.matches("pre, summary")) return;
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) moveTo(bars[Math.max(0, barAt(audio.currentTime) + step)] ?? song.seconds);
    else if (event.key === " " && event.target !== button) toggle();
    else return;
    event.preventDefault();
  });
  new ResizeObserver(() => (drawOverview(), show())).observe(roll);
  everyFrame();
})();
