// The player. Its settings are read from the controls, so what they show is always what applies.
(() => {
  const HANDS_OFF_MS = 3000; // after the reader scrolls, the tablature is left where it is
  const TURN_SECONDS = 0.02; // a loop turns back this early, since seeking takes about as long
  const { play, position, speed, track, loop, first, last, count, metronome } = document.forms.player.elements;
  const [player, view, sheet, timeline, overview, clock, picture, roll, trouble] =
    ["player", "view", "sheet", "timeline", "overview", "clock", "picture", "roll", "trouble"].map((id) =>
      document.getElementById(id));
  const song = JSON.parse(document.getElementById("data").textContent);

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

  function secondsAt(tick) {
    const beat = Math.min(Math.floor(tick / song.ticksPerBeat), song.beats.length - 2);
    return song.beats[beat] + (tick / song.ticksPerBeat - beat) * (song.beats[beat + 1] - song.beats[beat]);
  }
  const bars = drawSheet(sheet, song);
  const events = song.bars.flatMap(({ events }, bar) =>
    events.map((event) => Object.assign(event, { bar, seconds: Math.max(0, secondsAt(event.start)) })));
  const eventAt = (time) => events.findLast((event) => event.seconds <= time + 0.02) ?? events[0];
  const barStart = (bar) => Math.min(song.bars[bar]?.events[0].seconds ?? Infinity, song.seconds);
  const looped = () => (loop.checked ? [barStart(first.selectedIndex), barStart(last.selectedIndex + 1)] : null);
  const isInLoop = (bar) => first.selectedIndex <= bar && bar <= last.selectedIndex;
  const spectrogram = pianoRoll(roll, song, show);
  let sound, counting, marked, shownPlace;
  let handsOffUntil = 0;

  async function start() {
    counting = null;
    try {
      await audio.play();
    } catch (error) {
      if (error.name === "AbortError") return; // paused again before it began
      trouble.textContent = `This browser cannot play the song (${error.message}). Try another browser.`;
      trouble.hidden = false;
    }
  }

  function stop() {
    clearTimeout(counting);
    counting = null;
    audio.pause();
    sound?.silence();
    show();
  }

  function toggle() {
    if (counting || !audio.paused) return stop();
    sound ??= new Sound(audio, song);
    sound.context.resume();
    apply();
    if (audio.ended) audio.currentTime = looped()?.[0] ?? 0;
    handsOffUntil = 0;
    start(); // even before a count-in: a phone lets only a touch start the audio for the first time
    if (count.checked) {
      audio.pause();
      counting = setTimeout(start, 1000 * (sound.countIn() - TURN_SECONDS));
    }
    show();
    follow();
  }

  function apply() {
    audio.playbackRate = Number(speed.value);
    sound?.mix(track.value);
    bars.forEach((bar, index) => bar.classList.toggle("looped", loop.checked && isInLoop(index)));
  }

  function moveTo(time) {
    if (counting) stop();
    audio.currentTime = Math.min(Math.max(time, 0), song.seconds);
    sound?.silence();
    if (!isInLoop(eventAt(audio.currentTime).bar)) loop.checked = false;
    apply();
    show();
  }

  function setLoop(from, to) {
    [first.selectedIndex, last.selectedIndex, loop.checked] = [from, Math.min(to, bars.length - 1), true];
    if (!isInLoop(marked.bar)) moveTo(barStart(from));
    apply();
  }

  // The row that is played goes near the top, so that what comes next is in view.
  function follow() {
    const isPictureInView = picture.open && picture.offsetTop < view.scrollTop + view.clientHeight;
    if (performance.now() < handsOffUntil || isPictureInView) return;
    const bar = bars[marked.bar];
    const [top, bottom] = [bar.offsetTop - view.scrollTop, bar.offsetTop - view.scrollTop + bar.offsetHeight];
    const wanted = audio.paused ? 0 : 1.2 * bar.offsetHeight;
    if (top >= 0 && bottom + wanted <= view.clientHeight) return;
    const above = view.clientHeight > 4 * bar.offsetHeight ? bar.offsetHeight : 0;
    view.scrollTo({ top: bar.offsetTop - above - 4, behavior: "smooth" });
  }

  function show() {
    const [time, isPlaying] = [audio.currentTime, Boolean(counting) || !audio.paused];
    const place = isPlaying ? Math.floor(5 * time) / 5 : time; // coarse, so that a phone paints few frames
    if (place !== shownPlace) {
      position.value = shownPlace = place;
      clock.textContent = `${Math.floor(place / 60)}:${String(Math.floor(place % 60)).padStart(2, "0")}`;
      timeline.style.setProperty("--played", `${Math.min(100, (100 * place) / song.seconds)}%`);
    }
    player.classList.toggle("playing", isPlaying);
    play.setAttribute("aria-label", isPlaying ? "Pause" : "Play");
    if (picture.open) spectrogram.draw(time, isPlaying);
    const [before, event] = [marked, (marked = eventAt(time))];
    if (event === before) return;
    before?.element.classList.remove("sounding");
    event.element.classList.add("sounding");
    if (before && event.bar !== before.bar) follow();
  }

  // On a timer, since a hidden tab gets no frames.
  function whilePlaying() {
    if (audio.paused || audio.seeking) return;
    const [from, to] = looped() ?? [0, Infinity];
    if (audio.currentTime >= to - TURN_SECONDS * audio.playbackRate) return moveTo(from);
    sound?.schedule(to, metronome.checked);
    show();
  }

  function onSheet(click) {
    const bar = bars.indexOf(click.target.closest(".bar"));
    if (bar < 0) return;
    if (click.shiftKey) return setLoop(Math.min(bar, marked.bar), Math.max(bar, marked.bar));
    const away = ({ element }) => Math.abs(element.querySelector(".mark").getBoundingClientRect().x + 10 - click.clientX);
    handsOffUntil = 0;
    moveTo(song.bars[bar].events.reduce((best, event) => (away(event) < away(best) ? event : best)).seconds);
  }

  // Space always plays, whatever has the focus. Enter works the switches instead.
  function onKey(key) {
    if (key.ctrlKey || key.metaKey || key.altKey) return;
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key.key];
    if (key.key === " ") key.repeat || toggle();
    else if (step) moveTo(barStart(Math.max(0, marked.bar + step)));
    else if (key.target.matches("select")) return;
    else if (key.key === "Enter" && key.target.matches("input")) key.target.click();
    else if (/^[1-9]$/.test(key.key)) track[key.key - 1]?.click();
    else return;
    key.preventDefault();
  }

  for (const select of [first, last]) select.append(...bars.map((_, bar) => new Option(bar + 1)));
  last.selectedIndex = Math.min(3, bars.length - 1);
  play.addEventListener("click", toggle);
  sheet.addEventListener("click", onSheet);
  position.addEventListener("input", () => moveTo(Number(position.value)));
  for (const kind of ["click", "mousemove"])
    timeline.addEventListener(kind, (mouse) => {
      if (kind === "click" || mouse.buttons === 1) moveTo((song.seconds * mouse.offsetX) / timeline.clientWidth);
    });
  roll.addEventListener("click", (click) => moveTo(spectrogram.timeAt(click.offsetX)));
  first.addEventListener("change", () => setLoop(first.selectedIndex, Math.max(first.selectedIndex, last.selectedIndex)));
  last.addEventListener("change", () => setLoop(Math.min(first.selectedIndex, last.selectedIndex), last.selectedIndex));
  loop.addEventListener("change", () => {
    if (loop.checked && !isInLoop(marked.bar)) setLoop(marked.bar, marked.bar + last.selectedIndex - first.selectedIndex);
  });
  player.addEventListener("change", apply);
  picture.addEventListener("toggle", () => (show(), picture.open && picture.scrollIntoView()));
  for (const kind of ["wheel", "touchmove"])
    view.addEventListener(kind, () => (handsOffUntil = performance.now() + HANDS_OFF_MS), { passive: true });
  audio.addEventListener("pause", () => counting || (sound?.silence(), show()));
  audio.addEventListener("ended", () => loop.checked && (moveTo(looped()[0]), start()));
  document.addEventListener("keydown", onKey);
  document.addEventListener("keyup", (key) => key.key === " " && key.preventDefault());
  addEventListener("pageshow", apply);
  new ResizeObserver(() => (drawOverview(overview, song), show())).observe(overview);
  setInterval(whilePlaying, 15);
  show();
})();
