// What is heard: the recording, whose left channel is all but the bass and whose right is the bass, and the
// synthesiser and the metronome, which are scheduled a moment ahead of it.
class Sound {
  static GAINS = { song: [1, 1, 0], rest: [1, 0, 0], part: [0, 1, 0], line: [0, 0, 1], both: [0.6, 0.6, 0.8] };
  static AHEAD_SECONDS = 0.15;

  constructor(audio, song) {
    if (navigator.audioSession) navigator.audioSession.type = "playback";
    const context = new AudioContext();
    Object.assign(this, { audio, song, context, voices: new Set(), scheduledTo: null });
    this.gains = [0, 1, 2].map(() => new GainNode(context, { gain: 0 }));
    this.sum = context.createGain();
    const channels = context.createMediaElementSource(audio).connect(context.createChannelSplitter(2));
    for (const channel of [0, 1]) channels.connect(this.gains[channel], channel);
    for (const gain of this.gains) gain.connect(this.sum);
    this.sum.connect(context.destination);
    // A bright tone, so that a laptop's speakers give its pitch.
    this.tone = new PeriodicWave(context, { imag: Array.from({ length: 13 }, (_, k) => k && k ** -1.3) });
  }

  mix(track) {
    const now = this.context.currentTime;
    this.gains.forEach(({ gain }, at) => gain.setTargetAtTime(Sound.GAINS[track][at], now, 0.005));
  }

  // `fall` is the share of its level that is left, after a time constant of `seconds`.
  voice(options, output, start, end, [fall, seconds]) {
    const oscillator = new OscillatorNode(this.context, options);
    const envelope = new GainNode(this.context, { gain: 0 });
    envelope.gain.setTargetAtTime(0.45, start, 0.001).setTargetAtTime(0.45 * fall, start + 0.005, seconds);
    envelope.gain.setTargetAtTime(0, end, 0.006);
    oscillator.connect(envelope).connect(output);
    oscillator.onended = () => this.voices.delete(oscillator);
    oscillator.start(start);
    oscillator.stop(end + 0.04);
    this.voices.add(oscillator);
    return oscillator;
  }

  click(beat, when) {
    const frequency = beat % this.song.beatsPerBar ? 1200 : 1800;
    this.voice({ frequency }, this.sum, when, when + 0.05, [0, 0.012]);
  }

  silence() {
    for (const voice of this.voices) voice.stop();
    this.scheduledTo = null;
  }

  // Clicks a bar's beats, up to where the song stands. Returns how many seconds that takes.
  countIn() {
    const { audio, song: { beats, beatsPerBar } } = this;
    const last = Math.min(Math.max(0, beats.findLastIndex((at) => at <= audio.currentTime + 0.03)), beats.length - 2);
    const period = (beats[last + 1] - beats[last]) / audio.playbackRate;
    const past = (audio.currentTime - beats[last]) / audio.playbackRate;
    const count = beatsPerBar + (past > 0.06); // between beats, the one just gone is counted too
    const start = this.context.currentTime + 0.05;
    for (let beat = 0; beat < count; beat++) this.click(last + beat, start + beat * period);
    return 0.05 + beatsPerBar * period + past;
  }

  // Nothing is scheduled past `end`, where a loop turns back.
  schedule(end, withClicks) {
    const { audio, song, context } = this;
    const [time, now, isFresh] = [audio.currentTime, context.currentTime, this.scheduledTo === null];
    const from = this.scheduledTo ?? time - 0.06;
    const to = (this.scheduledTo = Math.min(time + Sound.AHEAD_SECONDS, end - 0.03));
    const when = (at) => now + Math.max(0, at - time) / audio.playbackRate;
    if (withClicks) song.beats.forEach((at, beat) => from <= at && at < to && this.click(beat, when(at)));
    for (const path of song.notes) {
      const [[start], [stop]] = [path[0], path.at(-1)];
      if (start >= to || (isFresh ? stop < time + 0.03 : start < from)) continue;
      const cents = (pitch) => 100 * (pitch - 69) + song.cents;
      const options = { periodicWave: this.tone, detune: cents(path[0][1]) };
      const { detune } = this.voice(options, this.gains[2], when(start), when(stop), [0.4, 0.15]);
      for (const [at, pitch] of path) detune.linearRampToValueAtTime(cents(pitch), when(at));
    }
  }
}
