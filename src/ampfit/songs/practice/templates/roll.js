// The notes as they were played: small on the timeline, and large over the spectrogram.
function cleared(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const size = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return [pen, width, height];
}

function drawOverview(overview, song) {
  const [pen, width, height] = cleared(overview);
  pen.fillStyle = getComputedStyle(overview).color;
  for (const path of song.notes) {
    const [[start, pitch], [end]] = [path[0], path.at(-1)];
    const y = height * (1 - (pitch - song.low + 0.5) / song.names.length);
    pen.fillRect((width * start) / song.seconds, y - 1, Math.max(1, (width * (end - start)) / song.seconds), 2);
  }
}

// Only what is in view is drawn or decoded. `redraw` is called when more of the picture is ready.
function pianoRoll(roll, song, redraw) {
  const PIXELS_A_SECOND = innerWidth < 700 ? 80 : 130;
  const KEYS = 38; // pixels for the pitches' names
  const RULER = 20;
  const NOTE = "#5ff2e0";
  const tiles = document.querySelectorAll("script.tile");
  let images = new Map();
  let viewStart = 0;

  function tile(index) {
    return images.get(index) ?? Object.assign(new Image(), { onload: redraw, src: tiles[index].textContent });
  }

  function draw(time, isPlaying) {
    const [pen, width, height] = cleared(roll);
    const seconds = (width - KEYS) / PIXELS_A_SECOND;
    const isInView = viewStart <= time && time < viewStart + seconds;
    if (!isInView || isPlaying) viewStart = Math.max(0, time - seconds / 4);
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
    song.beats.forEach((at, beat) => {
      if (at < viewStart - 1 || at > viewEnd) return;
      const startsBar = beat % song.beatsPerBar === 0;
      fill(startsBar ? "#ffffff80" : "#ffffff26", x(at), startsBar ? 0 : RULER, 1, height);
      if (startsBar) write("#ebe9e4", beat / song.beatsPerBar + 1, x(at) + 5, RULER / 2 + 1);
    });

    for (const path of song.notes) {
      const [start, end] = [path[0][0], path.at(-1)[0]];
      if (end < viewStart || start > viewEnd) continue;
      const sounds = start <= time && time < end;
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
      if (x(end) - x(start) > 18) write("#fff", song.names[Math.round(path[0][1]) - song.low], x(start) + 1, y(path[0][1] + 0.5) - 8);
    }

    fill("#f2b441", x(time) - 1, 0, 2, height);
    fill("#191b20", 0, 0, KEYS, height);
    song.names.forEach((name, index) => {
      const isOpenString = song.tuning.includes(song.low + index);
      if (isOpenString || (row >= 10 ? !name.includes("#") : /^C\d/.test(name)))
        write(isOpenString ? NOTE : "#a0a4ad", name, 8, y(song.low + index));
    });
  }

  return { draw, timeAt: (x) => viewStart + (x - KEYS) / PIXELS_A_SECOND };
}
